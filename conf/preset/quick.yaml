# @package _global_
# Every figure from small built-in problems: a check of the machinery, not of the paper.
folder: paper-quick
caption: "Quick preset: small built-in problems, not the paper's experiment."
p:
  triga: [0.9, 1.5, 1.95]
  nadtr: [0.9, 1.5, 1.95]
suites:
  matrices: quick_matrices
  synthetic: quick_synthetic
  logistic: quick_logistic
tracking:
  experiment: paper-quick
