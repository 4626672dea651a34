_target_: triga_lab.Flow.trigs
schedule: ${schedule}
delta: 2.0
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  delta: {low: 0.5, high: 5, log: true}
