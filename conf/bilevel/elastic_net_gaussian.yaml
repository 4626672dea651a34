# @package _global_
# Regression on 100 collinear columns, of rank 30.
defaults:
  - override /problem: least_squares
  - override /outer: elastic_net

data: gaussian
m: 200
n: 100
rank: 30
