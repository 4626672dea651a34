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
  _search_:
    p: {low: 1.5, high: 2}
    schedule.c: {low: 0.1, high: 10, log: true}
    alpha: {low: 1, high: 10, log: true}
