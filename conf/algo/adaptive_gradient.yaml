_target_: triga_lab.AdaptiveGradient
