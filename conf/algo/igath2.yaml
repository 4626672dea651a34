_target_: triga_lab.Igath2
schedule: ${schedule}
beta: null   # sqrt(s)
delta: null  # TRIGA's
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  delta: {low: 0.5, high: 5, log: true}
