_target_: triga_lab.NonNegative
