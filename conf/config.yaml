# python -m triga_lab.run. docs/configuration.md explains every key.
defaults:
  - _self_
  - launch
  - command: null
  - problem: quadratic
  - algo: triga
  - schedule: power
  - prox: none
  - outer: none
  - stop: none
  - metrics: null
  - question: none
  - experiment: null
  - override hydra/help: run
  - override hydra/sweeper: packing

# The method
p: 1.95
step_factor: 1.1    # s = 1 / (step_factor * L)
step: null          # s itself, in place of step_factor
max_iter: null      # the most updates; null is 100000, or with mini-batches 1000 epochs
max_epochs: null    # the most gradients, where a pass over all rows counts as one
tol: 1.0e-6

# The problem
data: null          # a file, a SuiteSparse Group/Name, a LIBSVM name, or gaussian
b: auto             # the data's targets, else A @ truth, else gaussian; or a file, a list, a number
x0: auto            # gaussian, or zeros for noisy data; or a file, a list, a number
seed: 0
intercept: null     # true adds an unknown that neither outer nor the prox touches
holdout: null       # a share of the rows, such as 0.2, for held-out loss and accuracy
lipschitz: null     # L, in place of the computed one
n: 10               # columns of Gaussian data; pairs of the quadratic
m: ${n}             # rows of Gaussian data
rank: null          # of Gaussian data; null is full rank

# Noisy data
noise: null         # add Gaussian noise whose norm is this share of |b|, such as 0.01
noise_norm: null    # the norm of the noise that a measured b holds already
shape: null         # the rows and columns of x as an image, such as [64,64]

# Reading data
target: null        # a column's name, its position from 0, or false
header: null        # true, false, or its position among the rows
drop: null          # columns to leave out, such as [id,3]
encoding: null
decimal: null
n_features: null
zero_based: null
max_bytes: null

# What is recorded
trace: geometric    # or all, or ends, or a number: every so many updates
keep_iterates: false
reference: auto     # true finds x* for the gap and the distance, as auto does unless the data is noisy; or x* itself
truth: null         # a file or a list, for the metric error = |x - truth| / |truth|
min_value: null     # the least value of the objective, if you know it, for the gap
metrics: null       # functions of x, such as mine.accuracy or [mine.accuracy,mine.loss]
theory: false       # check the paper's conditions and energy inequality

# The closing output
criterion: auto     # what ranks the runs: error if all have a truth, else gradient (their stopping rule); or any metric
accuracy: null      # the level to reach; null is 1e-3 for distance and the gaps, and else ranks by the last value
against: auto       # epochs if a run takes mini-batches, else iterations; or gradients or time

# Running
timing: true        # false solves a grid together and logs no time; converged times only such runs
jobs: null          # pack a sweep's runs into so many jobs
checkpoint_every: 60  # seconds; null keeps none
threads: null
force: false        # solve again what is finished
rerun: null         # a run's id, or its config.yaml
trust: false        # let rerun call whatever the config names
max_jobs: 100000    # a larger sweep is refused
output_dir: outputs
tracking:
  uri: null         # default: $MLFLOW_TRACKING_URI, else <output_dir>/mlflow.db
  experiment: triga_lab

hydra:
  callbacks:
    sweep:
      _target_: triga_lab.cli.run.SweepCallback
