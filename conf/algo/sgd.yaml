_target_: triga_lab.Sgd
schedule: ${schedule}  # of the epoch count; schedule=none for plain SGD
batch: 16
decay: 0.5
