_target_: triga_lab.Ifb
schedule: ${schedule}
momentum: null  # a number, or a function of k; null is 1 - alpha/k
alpha: 3.0
momentum_shift: null  # added to k in the momentum
schedule_shift: null  # and in the schedule
_search_:
  p: {low: 1.5, high: 2}
  schedule.c: {low: 0.1, high: 10, log: true}
  alpha: {low: 1, high: 10, log: true}
