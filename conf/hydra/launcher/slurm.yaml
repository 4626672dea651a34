# One job array of 16 jobs, unless jobs= gives their number. Add what your cluster needs, such as
# hydra.launcher.partition=NAME or hydra.launcher.mem_gb=8.
defaults:
  - submitit_slurm

name: triga_lab
cpus_per_task: 1
timeout_min: 60
signal_delay_s: 30    # so long before its limit, a job checkpoints and is requeued
max_num_timeout: 100
