_target_: triga_lab.Sgd
schedule: ${schedule}  # of the epoch count; schedule=none for plain SGD
batch: 16
decay: 0.5
_search_:
  p: {low: 0.5, high: 2}
  schedule.c: {low: 0.01, high: 10, log: true}
  decay: {low: 0, high: 1}
