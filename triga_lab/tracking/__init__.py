"""Tracked runs: records, pending results and the store. The only code that knows MLflow."""

from triga_lab.errors import UsageError
from triga_lab.tracking.notebook import load_runs, load_traces, traces_by, track

__all__ = ["UsageError", "load_runs", "load_traces", "traces_by", "track"]
