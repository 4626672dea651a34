# @package _global_
# Does inertia help under noise? docs/comparison.md has the results.
# Each method has its best setting from experiment=batches_grid: by the distance to x*, or by the held-out
# loss on the last two problems, which have no minimiser.
defaults:
  - override /schedule: scaled

max_epochs: 100
tol: 0
threads: 1
timing: false
against: epochs
tracking:
  experiment: batches

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(9)
    parts:
      - {<<: &gaussian {problem: least_squares, data: gaussian, m: 300, n: 40, rank: 20},
         algo: sgd, p: 1.95, schedule.c: 1, step_factor: 1.1, algo.decay: 0.5}
      - {<<: *gaussian, algo: stochastic_triga, p: 1.95, schedule.c: 1, step_factor: 1.1, algo.decay: 1.5}
      - {<<: *gaussian, algo: saga, p: 1.95, schedule.c: 1, step_factor: 0.55}
      - {<<: &squares {problem: least_squares, data: a9a},
         algo: sgd, p: 1.95, schedule.c: 0.03, step_factor: 0.55, algo.decay: 0.5}
      - {<<: *squares, algo: stochastic_triga, p: 1.95, schedule.c: 0.03, step_factor: 1.1, algo.decay: 2}
      - {<<: *squares, algo: saga, p: 1.95, schedule.c: 0.03, step_factor: 0.55}
      - {<<: &splice {problem: logistic, data: splice},
         algo: sgd, p: 1.95, schedule.c: 0.03, step_factor: 1.1, algo.decay: 0}
      - {<<: *splice, algo: stochastic_triga, p: 1.95, schedule.c: 0.03, step_factor: 0.55, algo.decay: 1.5}
      - {<<: *splice, algo: saga, p: 1.95, schedule.c: 0.03, step_factor: 0.55}
      - {<<: &phishing {problem: logistic, data: phishing, holdout: 0.2},
         algo: sgd, p: 1.95, schedule.c: 0.03, step_factor: 1.1, algo.decay: 0.5}
      - {<<: *phishing, algo: stochastic_triga, p: 1.95, schedule.c: 0.03, step_factor: 0.55, algo.decay: 2}
      - {<<: *phishing, algo: saga, p: 1.95, schedule.c: 0.03, step_factor: 0.55}
      - {<<: &logistic {problem: logistic, data: a9a, holdout: 0.2},
         algo: sgd, p: 1.95, schedule.c: 0.03, step_factor: 0.55, algo.decay: 1}
      - {<<: *logistic, algo: stochastic_triga, p: 1.95, schedule.c: 0.03, step_factor: 1.1, algo.decay: 2}
      - {<<: *logistic, algo: saga, p: 1.95, schedule.c: 1, step_factor: 1.1}
