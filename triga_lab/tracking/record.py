"""A run as MLflow holds it, in plain values."""

import hashlib
import json
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from triga_lab.analysis.ranking import met_stopping_rule

FORMAT = 1  # of a tracked run: its params, metrics, tags and files
CONFIG, TRACE = "config.yaml", "trace.npz"
PREFIX = "triga_lab."
_COUNTS = ("iterations", "gradients", "value_calls", "prox_calls", "outer_calls", "timing_repeats")
SWEEP = f"{PREFIX}sweep."  # with a sweep's name, the tag of each run that belongs to it
OUTER_GAP_SIZE = "abs_outer_gap"  # for the UI, whose logarithmic axes cannot show a sign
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

    def names(self, key: str) -> list[str]:
        """The names that one of our tags lists."""
        return [name for name in self.own(key).split(",") if name]

    def set_names(self, key: str, names: Iterable[str]) -> None:
        if listed := ",".join(names):
            self.notes[PREFIX + key] = listed

    @property
    def origin(self) -> tuple[str, str]:
        """Runs that have it in common have one result: their identity, and the files that they read."""
        return self.own("identity"), self.own("dependencies")

    @property
    def status(self) -> str:
        return self.notes.get("status", "unknown" if self.state == FINISHED else "failed")

    @property
    def message(self) -> str:
        return self.notes.get("message", "")  # any tag can be deleted in the UI

    @property
    def converged(self) -> bool:
        """Whether it met its stopping rule: its `tol`, or a `stop` other than a time limit."""
        return met_stopping_rule(self.status, self.notes.get("stopped_by"))

    @property
    def blew_up(self) -> bool:
        """Whether it diverged, or grew so much on its way that its curves would dwarf all others."""
        return self.status == "diverged" or bool(self.own("blew_up"))

    @property
    def has_outer(self) -> bool:
        """Whether it finished with an outer objective. A param may be a user's own, of the same name."""
        return "outer_calls" in self.metrics and "outer" in self.params

    @property
    def has_truth(self) -> bool:
        return "truth" in self.params or bool(self.own("truth"))

    @property
    def noisy(self) -> bool:
        """Whether it has a truth or a noise level, and so does not aim at x*."""
        return (
            self.has_truth or bool(self.own("noisy")) or "discrepancy" in self.params.get("stop", "").lower()
        )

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
        if math.isnan(value := self.metrics.get(key, math.nan)):
            return None
        if abs(value) > 1e308:  # how MLflow stores infinity
            return math.copysign(math.inf, value)
        count = key in _COUNTS or key.endswith("_best_iteration")
        return int(value) if count and value % 1 == 0 else value  # batches take fractions of a gradient

    def cost(self, key: str) -> float:
        """Infinite unless the run met its stopping rule, and NaN for the time of a run that has none."""
        return self.metrics.get(key, math.nan) if self.converged else math.inf


def metrics_of(records: Sequence[Record]) -> dict[str, bool]:
    """The runs' own metrics, and for each whether higher is better, as the newest run has it."""
    return {
        name: name in record.names("higher_is_better")
        for record in sorted(records, key=lambda record: record.named)
        for name in record.names("metrics")
    }


def digest(*parts: Any) -> str:
    """A short hash of plain values, such as those by which a run is known."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def text(value: Any) -> str:
    """A value as a param: numbers keep every digit."""
    return repr(float(value)) if isinstance(value, float) else str(value)


def now() -> int:
    return int(1000 * time.time())
