_target_: triga_lab.L1
weight: 1.0
