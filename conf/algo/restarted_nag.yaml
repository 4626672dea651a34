_target_: triga_lab.RestartedNag
alpha: 3.0
