# python -m triga_lab.tune. Its keys are those of config.yaml and command/tune.yaml, and docs/configuration.md explains them.
defaults:
  - config
  - _self_
  - override command: tune
  - override question: xstar

hydra:
  mode: MULTIRUN
  sweeper:
    _target_: hydra_plugins.triga_lab.PlanningSweeper
  callbacks:
    sweep:
      _target_: hydra.experimental.callback.Callback  # the command opens its own sweeps
  help:
    template: |
      Tune methods on one part of the problems, and compare them on the other part.

        python -m triga_lab.tune "algos=[triga,ifb,big_sam]" experiment=matrices trials=16
        python -m triga_lab.tune "algos=[triga,ifb]" problem=least_squares data=a.mtx,b.mtx,c.mtx,d.mtx
        python -m triga_lab.tune --config-dir conf "algos=[mine,triga]" experiment=quick_matrices

      A method's ranges are in its file in conf/algo, below its arguments:

        _search_:
          momentum: {low: 0.5, high: 0.99}
          schedule.c: {low: 0.1, high: 10, log: true}

      == Keys, set as key=value ==
      algos          the methods, as a list
      trials         settings for each method, its defaults among them (16)
      tuning_share   the share of the data sets on which the trials run (0.5); the rest is held out
      tuning_seed    of the split and of the trials (0)
      search         in place of a file's range: "+search.triga.p={low:0.5,high:2}"
      overlays       the report draws at most this many problems (3)

      The keys of python -m triga_lab.run work too, and commas list the problems. Three defaults differ:
      question=xstar, against=gradients and timing=false. The same command again skips the finished runs.
