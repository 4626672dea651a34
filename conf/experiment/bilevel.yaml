# @package _global_
# The methods of simple bilevel optimisation with their defaults, on the problems in conf/bilevel.
# docs/bilevel.md has the results.
defaults:
  - override /schedule: scaled

tol: 0  # a small gradient says nothing about the outer objective
max_iter: 50000
threads: 1
criterion: outer_gap
against: gradients
tracking:
  experiment: bilevel

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      +bilevel: glob(*)
    parts:
      - algo: triga, ifb, nadtr, fbi_pg, ir_pg, bi_sg, pb_apg
      - algo: big_sam, dbgd, agm_bio
        +bilevel: glob(*, exclude=elastic_net*)  # they need a smooth outer objective
