_target_: triga_lab.Flow.fixed_damping
schedule: ${schedule}
gamma: 1.0
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  gamma: {low: 0.01, high: 10, log: true}
