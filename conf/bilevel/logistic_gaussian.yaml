# @package _global_
# Logistic regression in a box, on 50 features of rank 20. x* is nearest to a prior.
defaults:
  - override /problem: logistic
  - override /prox: box
  - override /outer: distance

data: gaussian
x0: zeros  # which meets the constraints, so every method has the same first gap
m: 200
n: 50
rank: 20
prox:
  lower: -0.5
  upper: 0.5
outer:
  anchor: gaussian
