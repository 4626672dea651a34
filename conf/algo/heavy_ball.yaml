_target_: triga_lab.HeavyBall
momentum: 0.9
_search_:
  momentum: {low: 0.5, high: 0.999}
  step_factor: {low: 0.3, high: 2}
