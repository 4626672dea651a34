# @package _global_
# Fifteen methods with their defaults, under both schedules if it has one. docs/comparison.md has the results.
tol: 1.0e-12  # so that a small gradient does not stop a run on its way to x*
threads: 1
tracking:
  experiment: field

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algo: >-
        triga, nadtr, tireprog, ifb, igath1, igath2, nag, restarted_nag, gd, heavy_ball, fista,
        adaptive_gradient, lbfgs, big_sam, ogm
      schedule: power, scaled
    parts:
      - problem: least_squares
        data: >-
          HB/abb313, HB/ash292, HB/bcspwr02, HB/bcspwr06, HB/bcspwr09, HB/bcsstm13, HB/can_61,
          HB/can_144, HB/can_634, HB/can_1072, HB/curtis54, HB/dwt_72, HB/dwt_193, HB/dwt_992,
          HB/dwt_2680, HB/gent113, JGD_Franz/Franz1, JGD_GL7d/GL7d26, JGD_Homology/ch4-4-b1,
          JGD_Homology/ch5-5-b1, JGD_Homology/cis-n4c6-b2, JGD_Homology/n3c5-b1, JGD_Homology/n3c5-b2,
          JGD_Relat/rel5, JGD_SL6/D_10, LPnetlib/lp_modszk1, NYPA/Maragal_1, NYPA/Maragal_3,
          Newman/karate, Pajek/Erdos971, Pajek/GD01_b, Pajek/GD06_theory, Pajek/GD97_b, Pajek/GD98_a,
          Pajek/Ragusa16, Pajek/SmaGri, Pajek/Tina_AskCal, Rommes/M40PI_n1
      - problem: logistic
        data: heart_scale, ionosphere_scale, sonar_scale, svmguide3
      - problem: least_squares
        data: HB/abb313, HB/can_144, Newman/karate
        prox: nonnegative, box
        algo: >-  # OGM takes no prox
          triga, nadtr, tireprog, ifb, igath1, igath2, nag, restarted_nag, gd, heavy_ball, fista,
          adaptive_gradient, lbfgs, big_sam
