# python -m triga_lab.paper. docs/configuration.md explains every key.
defaults:
  - _self_
  - launch
  - preset: full

figures: [1, 2, 3, 4, 5, 6, 7, 8]
p:
  triga: [0.3, 0.6, 0.9, 1.2, 1.5, 1.95, 1.99]
  nadtr: [0.3, 0.6, 0.9, 1.2, 1.5, 1.95]
best_p: 1.95
step_factors: [1.1, 2.1]
overrides: []     # of triga_lab.run, for every run

# Each suite is the name of a file in experiment/.
suites:
  matrices: matrices
  synthetic: synthetic
  logistic: logistic

# Problem 1, as overrides of triga_lab.run. The paper gives no start, and no budget for the plane.
plane: [n=1, "x0=[2,0]", max_iter=1000, trace=all, keep_iterates=true]
criteria: [n=10, max_iter=100, tol=0, trace=all]

redraw: false     # draw from the store, and solve nothing
force: false
jobs: -1          # processes; -1 is one for each core, or 16 with hydra/launcher=slurm
output_dir: outputs
tracking:
  uri: null
  experiment: paper

hydra:
  help:
    template: |
      Reproduce Section 4 of the TRIGA paper: its eight figures, and a table of its claims.

        python -m triga_lab.paper                  everything
        python -m triga_lab.paper preset=quick     small stand-ins, without downloads
        python -m triga_lab.paper figures=6        one figure; or "figures=[4,5]"
        python -m triga_lab.paper redraw=true      from the store, without solving

      == Keys, set as key=value ==
      $CONFIG
