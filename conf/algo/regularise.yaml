# The Tikhonov solution for noisy data, with its parameter chosen by a rule.
# It takes max_iter as a budget of gradients, and needs no p, step, tol or x0.
_target_: triga_lab.regularise
_partial_: true
rule: null  # discrepancy if the noise is known, else gcv; or lcurve, or quasi
tau: null   # of the discrepancy principle: 1.02, or that of stop=discrepancy
rtol: 1.0e-6
