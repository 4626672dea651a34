# @package _global_
# FBi-PG is a setting of IFB.
p: 1.9
algo:
  _target_: triga_lab.Ifb
  schedule: ${schedule}
  momentum: null
  alpha: 4.0
  momentum_shift: 3
  schedule_shift: 2
