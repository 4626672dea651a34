# python -m triga_lab.report. docs/configuration.md explains every key.
defaults:
  - _self_
  - launch
  - schedule: null  # a question may choose one, which a report does not read
  - question: none

sweep: null       # a sweep's name, or last. null is the whole experiment.
overlays: null    # draw at most this many problems
criterion: auto     # error if all runs have a truth, else gradient (their stopping rule); or a metric, such as distance, gap, outer_gap or one of your own
accuracy: null      # a level to reach. null is 1e-3 of distance or a gap, and ranks others by their last value.
against: auto       # epochs if a run takes mini-batches, else iterations; or gradients or time
output_dir: outputs
tracking:
  uri: null
  experiment: triga_lab

hydra:
  help:
    template: |
      Tables, convergence overlays, performance profiles and an HTML page from tracked runs.

        python -m triga_lab.report                              every run of the default experiment
        python -m triga_lab.report sweep=last                   the latest sweep
        python -m triga_lab.report question=xstar               who reaches x* first
        python -m triga_lab.report criterion=error              who ends nearest to the truth
        python -m triga_lab.report tracking.experiment=paper    another experiment

      == Keys, set as key=value ==
      $CONFIG
