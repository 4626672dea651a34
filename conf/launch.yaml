# Hydra's own settings, shared by the commands. MLflow holds each job's config and results,
# so Hydra writes no folder or log for a job.
defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output_dir}/sweeps/${oc.env:TRIGA_LAB_SWEEP,last}
    subdir: .
  job:
    chdir: false
