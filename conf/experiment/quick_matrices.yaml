# @package _global_
# Three small rank-deficient Gaussian matrices.
defaults:
  - override /problem: synthetic

rank: 5

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      n: 8,12,16
