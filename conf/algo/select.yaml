# The minimiser that outer prefers.
# It takes max_iter as a budget of gradients, and needs no p, step, tol or x0.
_target_: triga_lab.select
_partial_: true
rtol: 1.0e-6
