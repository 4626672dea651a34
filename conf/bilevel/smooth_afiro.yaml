# @package _global_
# The smoothest non-negative least-squares solution, for a sparse matrix of 27 rows and 51 columns.
defaults:
  - override /problem: least_squares
  - override /prox: nonnegative
  - override /outer: smoothness

data: LPnetlib/lp_afiro
x0: zeros  # which meets the constraints, so every method has the same first gap
