# @package _global_
# The study `bilevel` again, with one other setting for each method.
defaults:
  - bilevel
  - _self_

hydra:
  sweeper:
    parts:
      - {algo: "triga, ifb, nadtr, fbi_pg", p: 1.5}
      - {algo: ir_pg, p: 0.75}
      - {algo: bi_sg, algo.alpha: 0.75}
      - {algo: pb_apg, algo.stages: 5}
      - {algo: big_sam, algo.gamma: 10, +bilevel: "glob(*, exclude=elastic_net*)"}
      - {algo: dbgd, step_factor: 11, +bilevel: "glob(*, exclude=elastic_net*)"}
      - {algo: agm_bio, algo.gamma: 1.0e-3, +bilevel: "glob(*, exclude=elastic_net*)"}
