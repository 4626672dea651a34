"""Records as a data frame with typed columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from triga_lab.analysis.ranking import column_for
from triga_lab.analysis.tuning import DIRECTIONS
from triga_lab.tracking.naming import described_params
from triga_lab.tracking.record import Record, metrics_of

_FIRST = ("run_id", "name", "status", "algo", "p", "schedule", "problem", "data", "seed")
_TAGS = ("sweep", "engine", "message", "stopped_by")
COLUMNS = ("run_id", "name", "status", *_TAGS, "started")  # that every frame has, beside params and metrics
_METRICS = ("iterations", "gradients", "cpu_time", "relative_error", "gap", "gradient_norm")
# These params are text, also if they look like numbers.
_TEXT = ("algo", "schedule", "problem", "prox", "data", "fingerprint", "encoding", "stop", "truth")
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_REAL = re.compile(r"-?(inf|(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?)")
# These are floats, although whole values are stored without a point.
_FLOATS = ("p", "tol", "step_factor", "given_step", "given_lipschitz", "min_value")


def frame_of(records: Sequence[Record], more: Mapping[str, Any] | None = None) -> Any:
    """A param or a metric that has the name of a column in `more` gets "params." or "metrics." before it."""
    import pandas as pd

    more = more or {}
    described = described_params(records)
    params = sorted({key for row in described for key in row})
    metrics = dict.fromkeys([*_METRICS, *sorted({key for record in records for key in record.metrics})])
    columns: dict[str, Any] = {
        "run_id": [record.run_id for record in records],
        "name": [record.name for record in records],
        "status": [record.status for record in records],
    }
    for key in params:
        columns[f"params.{key}" if key in more else key] = typed(key, [row.get(key) for row in described])
    for key in metrics:
        values = [record.metric(key) for record in records]
        whole = bool(values) and all(isinstance(value, int) for value in values)
        columns[column_for(key, (*params, *COLUMNS, *more))] = pd.Series(
            values, dtype=int if whole else float
        )
    columns |= {key: [record.notes.get(key) for record in records] for key in _TAGS}
    columns["started"] = pd.to_datetime([record.started for record in records], unit="ms", utc=True)
    frame = pd.DataFrame({key: columns[key] for key in (*_FIRST, *columns) if key in columns} | dict(more))
    frame.attrs[DIRECTIONS] = metrics_of(records)
    return frame


def typed(key: str, texts: list[str | None]) -> list[Any]:
    """A param's values as the one type that all of them have."""
    distinct = {text for text in texts if text is not None}
    values: dict[str | None, Any] = {None: None}
    if key in _TEXT:
        return texts
    if distinct <= {"True", "False"}:
        values |= {text: text == "True" for text in distinct}
    elif key not in _FLOATS and all(map(_WHOLE.fullmatch, distinct)):
        values |= {text: int(text) for text in distinct}
    elif all(map(_REAL.fullmatch, distinct)):
        values |= {text: float(text) for text in distinct}
    return [values.get(text, text) for text in texts]
