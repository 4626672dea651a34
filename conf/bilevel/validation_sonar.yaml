# @package _global_
# Regression on 42 rows of 60 features. The loss on the other 166 rows chooses among the exact fits.
defaults:
  - override /problem: least_squares
  - override /outer: validation

data: sonar_scale
outer:
  share: 0.8
