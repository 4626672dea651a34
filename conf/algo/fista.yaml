_target_: triga_lab.Fista
