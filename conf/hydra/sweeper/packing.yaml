# Hydra's basic sweeper, but quicker. Each of `parts` is a grid of its own, which adds to `params`
# and is run with each of `solvers`.
_target_: hydra_plugins.triga_lab.PackingSweeper
max_batch_size: null
params: null
parts: null
solvers: null
