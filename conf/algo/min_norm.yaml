# It takes max_iter as a budget of gradients, and needs no p, step, tol or x0.
_target_: triga_lab.min_norm
_partial_: true
rtol: 1.0e-6
anchor: null  # a file, a list, a number or gaussian
