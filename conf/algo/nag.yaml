_target_: triga_lab.Nag
alpha: 3.0
