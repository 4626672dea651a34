# @package _global_
# Regression on 176 collinear columns, of rank 128.
defaults:
  - override /problem: least_squares
  - override /outer: elastic_net

data: HB/abb313
