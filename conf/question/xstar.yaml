# @package _global_
# Who reaches x* first?
defaults:
  - override /schedule: scaled

tol: 1.0e-12  # so that a small gradient does not stop a run on its way to x*
criterion: distance
