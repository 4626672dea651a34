"""The commands, their signals and SLURM. The only code that knows Hydra."""
