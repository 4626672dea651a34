# python -m triga_lab.ui. docs/configuration.md explains every key.
defaults:
  - _self_
  - launch

sweep: last       # or a sweep's name. null is the whole experiment.
port: null        # null takes a free one
browser: true     # open the address
output_dir: outputs
tracking:
  uri: null
  experiment: triga_lab

hydra:
  help:
    template: |
      Start the MLflow UI on loopback, with a table and charts of the last sweep. Ctrl-C ends it.

        python -m triga_lab.ui
        python -m triga_lab.ui sweep=null tracking.experiment=paper
        python -m triga_lab.ui port=5000 browser=false              behind ssh -L 5000:127.0.0.1:5000

      == Keys, set as key=value ==
      $CONFIG
