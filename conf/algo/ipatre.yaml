_target_: triga_lab.Ipatre
alpha: 4.0
c: 1.0
