# Stop at the first iterate with |Ax - b| <= tau * noise.
discrepancy:
  _target_: triga_lab.Discrepancy
noise: null  # the norm of the noise in b; null takes the problem's own
tau: 1.02
