_target_: triga_lab.Dbgd
alpha: 1.0
beta: 1.0
lower_bound: 0.0
_search_:
  alpha: {low: 0.01, high: 100, log: true}
  beta: {low: 0.01, high: 100, log: true}
  step_factor: {low: 1, high: 100, log: true}
