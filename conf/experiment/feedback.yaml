# @package _global_
# Does feedback beat a prescribed schedule? docs/comparison.md has the results.
defaults:
  - override /problem: least_squares
  - override /schedule: scaled

tol: 0  # a small gradient would stop a run on its way to x*
threads: 1
timing: false
criterion: distance
against: gradients
tracking:
  experiment: feedback

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algo: adaptive_triga, ifb, triga
    parts:
      - data: >-
          HB/abb313, HB/ash292, HB/bcspwr02, HB/bcspwr06, HB/bcspwr09, HB/bcsstm13, HB/can_61,
          HB/can_144, HB/can_634, HB/can_1072, HB/curtis54, HB/dwt_72, HB/dwt_193, HB/dwt_992,
          HB/dwt_2680, HB/gent113, JGD_Franz/Franz1, JGD_GL7d/GL7d26, JGD_Homology/ch4-4-b1,
          JGD_Homology/ch5-5-b1, JGD_Homology/cis-n4c6-b2, JGD_Homology/n3c5-b1, JGD_Homology/n3c5-b2,
          JGD_Relat/rel5, JGD_SL6/D_10, LPnetlib/lp_modszk1, NYPA/Maragal_1, NYPA/Maragal_3,
          Newman/karate, Pajek/Erdos971, Pajek/GD01_b, Pajek/GD06_theory, Pajek/GD97_b, Pajek/GD98_a,
          Pajek/Ragusa16, Pajek/SmaGri, Pajek/Tina_AskCal, Rommes/M40PI_n1
      - prox: nonnegative, box
        data: >-  # those with at most 200 columns
          HB/abb313, HB/bcspwr02, HB/can_61, HB/can_144, HB/curtis54, HB/dwt_72, HB/dwt_193, HB/gent113,
          JGD_Homology/ch4-4-b1, JGD_Homology/ch5-5-b1, JGD_Homology/n3c5-b1, JGD_Homology/n3c5-b2,
          JGD_Relat/rel5, NYPA/Maragal_1, Newman/karate, Pajek/GD01_b, Pajek/GD06_theory, Pajek/GD97_b,
          Pajek/GD98_a, Pajek/Ragusa16, Pajek/Tina_AskCal
