_target_: triga_lab.Saga
schedule: ${schedule}  # of the epoch count; schedule=none for plain SAGA
batch: 1
decay: 0.0
