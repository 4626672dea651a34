# @package _global_
# Logistic regression in a box, on 553 rows of 68 collinear features. x* is nearest to a prior.
defaults:
  - override /problem: logistic
  - override /prox: box
  - override /outer: distance

data: phishing
x0: zeros  # which meets the constraints, so every method has the same first gap
holdout: 0.95
prox:
  lower: -5.0
  upper: 5.0
outer:
  anchor: gaussian
