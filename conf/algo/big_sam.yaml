_target_: triga_lab.BigSam
gamma: 1.0
_search_:
  gamma: {low: 0.1, high: 10, log: true}
