# @package _global_
# Three small logistic problems on Gaussian data.
defaults:
  - override /problem: logistic

data: gaussian
m: 200

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      n: 4,8,12
