_target_: triga_lab.Saga
schedule: ${schedule}  # of the epoch count; schedule=none for plain SAGA
batch: 1
decay: 0.0
_search_:
  p: {low: 0.5, high: 2}
  schedule.c: {low: 0.01, high: 10, log: true}
  step_factor: {low: 0.3, high: 3, log: true}
