_target_: triga_lab.GradientDescent
