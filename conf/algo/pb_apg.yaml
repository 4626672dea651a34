_target_: triga_lab.PbApg
gamma: 1.0e+5
stages: 1
stage_updates: 1000
_search_:
  gamma: {low: 100, high: 1.0e+8, log: true}
  stages: {low: 1, high: 8, integer: true}
