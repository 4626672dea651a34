_target_: triga_lab.Ogm
