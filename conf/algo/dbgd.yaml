_target_: triga_lab.Dbgd
alpha: 1.0
beta: 1.0
lower_bound: 0.0
