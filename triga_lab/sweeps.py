"""A copy of a released `conf/config.yaml` names `triga_lab.sweeps.launch.SweepCallback`."""

from triga_lab.cli import run as launch

__all__ = ["launch"]
