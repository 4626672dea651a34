# @package _global_
# Regression on 60 rows of 200 features. Many exact fits also fit the other 40 rows, so x* is not unique.
defaults:
  - override /problem: least_squares
  - override /outer: validation

data: gaussian
m: 100
n: 200
outer:
  share: 0.4
