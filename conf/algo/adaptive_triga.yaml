# It finds its own schedule, and needs no p or c.
_target_: triga_lab.AdaptiveTriga
factor: 0.01      # multiplies epsilon at the end of a stage
accuracy: 1.0e-7  # the relative distance from the viscosity curve at which the last stages end
_search_:
  factor: {low: 0.001, high: 0.5, log: true}
  accuracy: {low: 1.0e-8, high: 0.01, log: true}
