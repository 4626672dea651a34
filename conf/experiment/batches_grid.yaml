# @package _global_
# The same grid for each method with mini-batches, on a seed that experiment=batches does not use.
defaults:
  - override /schedule: scaled

max_epochs: 100
tol: 0
seed: 100
threads: 1
trace: ends
timing: false
tracking:
  experiment: batches_grid

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      p: 1, 1.95
      schedule.c: 0.03, 1
      step_factor: 0.55, 1.1
    parts:
      - {problem: least_squares, data: gaussian, m: 300, n: 40, rank: 20}
      - {problem: least_squares, data: a9a}
      - {problem: logistic, data: splice}
      - {problem: logistic, data: "phishing, a9a", holdout: 0.2}
    solvers:
      - {algo: sgd, algo.decay: "0, 0.25, 0.5, 1"}
      - {algo: stochastic_triga, algo.decay: "0.5, 1, 1.5, 2"}
      - {algo: saga}  # whose step need not fall
