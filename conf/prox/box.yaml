_target_: triga_lab.Box
lower: 0.0
upper: 1.0
