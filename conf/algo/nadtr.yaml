_target_: triga_lab.Nadtr
schedule: ${schedule}
a: 1.0
q: 0.99
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  a: {low: 0.001, high: 10, log: true}
