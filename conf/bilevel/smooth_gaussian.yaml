# @package _global_
# The smoothest non-negative solution of 30 equations in 100 unknowns.
defaults:
  - override /problem: least_squares
  - override /prox: nonnegative
  - override /outer: smoothness

data: gaussian
x0: zeros  # which meets the constraints, so every method has the same first gap
m: 30
n: 100
