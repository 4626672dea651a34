_target_: triga_lab.AgmBio
gamma: 1.0
min_value: null  # null runs FISTA beside it
_search_:
  gamma: {low: 1.0e-4, high: 1, log: true}
