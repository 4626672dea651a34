"""A run as MLflow holds it, in plain values."""

import hashlib
import json
import math
import time
from dataclasses import dataclass, field
from typing import Any

FORMAT = 1  # of a tracked run: its params, metrics, tags and files
CONFIG, TRACE = "config.yaml", "trace.npz"
PREFIX = "triga_lab."
_COUNTS = ("iterations", "gradients", "value_calls", "prox_calls", "timing_repeats")
FINISHED, FAILED, RUNNING = "FINISHED", "FAILED", "RUNNING"
Curves = dict[str, list[tuple[int, float]]]  # for each metric, iterations and its values there


@dataclass
class Record:
    """`notes` are the run's tags. Those for the program alone start with `PREFIX`."""

    name: str
    state: str
    params: dict[str, str]
    metrics: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    started: int = 0  # milliseconds since 1970
    ended: int = 0
    run_id: str = ""  # empty until it is logged
    artifacts: str = ""  # the URI of its files

    def own(self, key: str) -> str:
        return self.notes.get(PREFIX + key, "")

    @property
    def status(self) -> str:
        return self.notes.get("status", "unknown" if self.state == FINISHED else "failed")

    @property
    def message(self) -> str:
        return self.notes.get("message", "")  # any tag can be deleted in the UI

    @property
    def timed(self) -> bool:
        return "cpu_time" in self.metrics

    @property
    def interpreted(self) -> bool:
        """Whether Python stepped through its updates."""
        flows = ("trigs", "trish", "fixed_damping", "vanishing_damping")
        untagged = self.state == FINISHED and ("step" not in self.params or self.params.get("algo") in flows)
        return self.notes["engine"] == "python" if "engine" in self.notes else untagged

    @property
    def named(self) -> int:
        """When a sweep last gave this run as the outcome of a job."""
        return int(self.own("named")) if self.own("named").isdecimal() else self.started

    def metric(self, key: str) -> float | None:
        value = self.metrics.get(key)
        if value is not None and abs(value) > 1e308:  # how MLflow stores infinity
            return math.copysign(math.inf, value)
        return int(value) if value is not None and key in _COUNTS else value

    def cost(self, metric: str) -> float:
        """For a performance profile: infinite unless the run met its stopping rule."""
        return self.metrics[metric] if self.status == "converged" else math.inf


def digest(*parts: Any) -> str:
    """A short hash of plain values, such as those by which a run is known."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def text(value: Any) -> str:
    """A value as a param: numbers keep every digit."""
    return repr(float(value)) if isinstance(value, float) else str(value)


def now() -> int:
    return int(1000 * time.time())
