_target_: triga_lab.Lbfgs
memory: 10
