_target_: triga_lab.Nag
alpha: 3.0
_search_:
  alpha: {low: 1, high: 30, log: true}
