# @package _global_
# TRIGA against NADTR on the paper's Problem 1.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algo: triga,nadtr
      p: 0.9,1.5,1.95
