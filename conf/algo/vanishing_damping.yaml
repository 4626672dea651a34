_target_: triga_lab.Flow.vanishing_damping
schedule: ${schedule}
alpha: 3.0
q: 1.0
beta: 0.0
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  alpha: {low: 1, high: 10, log: true}
