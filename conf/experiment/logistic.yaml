# @package _global_
# 12 LIBSVM sets. They stand in for the paper's unnamed ones.
defaults:
  - override /problem: logistic

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: >-
        a9a, australian_scale, breast-cancer_scale, colon-cancer, diabetes_scale, german.numer,
        heart_scale, ionosphere_scale, mushrooms, sonar_scale, splice, svmguide3
