_target_: triga_lab.Ifb
schedule: ${schedule}
alpha: 3.0  # the momentum is 1 - alpha/k
