# @package _global_
# Five square Gaussian least-squares problems.
defaults:
  - override /problem: synthetic

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      n: range(5,10)
