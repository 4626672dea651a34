# @package _global_
# 40 square Gaussian least-squares problems.
defaults:
  - override /problem: synthetic

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      n: range(5,15)
      seed: range(4)
