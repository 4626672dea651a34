_target_: triga_lab.BigSam
gamma: 1.0
