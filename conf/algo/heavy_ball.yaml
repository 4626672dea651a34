_target_: triga_lab.HeavyBall
momentum: 0.9
