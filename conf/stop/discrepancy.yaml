# Stop at the first iterate with |Ax - b| <= tau * noise.
discrepancy:
  _target_: triga_lab.Discrepancy
noise: ???  # the norm of the noise in b
tau: 1.02
