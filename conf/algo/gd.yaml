_target_: triga_lab.GradientDescent
_search_:
  step_factor: {low: 0.55, high: 2}
