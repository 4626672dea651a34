_target_: triga_lab.PbApg
gamma: 1.0e+5
stages: 1
stage_updates: 1000
