"""Records as a data frame with typed columns."""

import re
from collections.abc import Sequence
from typing import Any

from triga_lab.tracking.naming import described_params
from triga_lab.tracking.record import Record

_FIRST = ("run_id", "name", "status", "algo", "p", "schedule", "problem", "data", "seed")
_METRICS = ("iterations", "gradients", "cpu_time", "relative_error", "gap", "gradient_norm")
_TEXT = (
    "algo",
    "schedule",
    "problem",
    "prox",
    "data",
    "fingerprint",
    "encoding",
)  # also if they look like numbers
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_REAL = re.compile(r"-?(inf|(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?)")
_FLOATS = (
    "p",
    "tol",
    "step_factor",
    "given_step",
    "given_lipschitz",
)  # whose whole values are stored without a point


def frame_of(records: Sequence[Record]) -> Any:
    import pandas as pd

    described = described_params(records)
    params = sorted({key for row in described for key in row})
    metrics = dict.fromkeys([*_METRICS, *sorted({key for record in records for key in record.metrics})])
    columns: dict[str, Any] = {
        "run_id": [record.run_id for record in records],
        "name": [record.name for record in records],
        "status": [record.status for record in records],
    }
    columns |= {key: typed(key, [row.get(key) for row in described]) for key in params}
    columns |= {
        key: pd.Series([record.metric(key) for record in records], dtype=None if records else float).astype(
            float
        )
        for key in metrics
    }
    for key in metrics:
        if records and all(isinstance(record.metric(key), int) for record in records):
            columns[key] = columns[key].astype(int)
    columns |= {key: [record.notes.get(key) for record in records] for key in ("sweep", "engine", "message")}
    columns["started"] = pd.to_datetime([record.started for record in records], unit="ms", utc=True)
    return pd.DataFrame({key: columns[key] for key in (*(key for key in _FIRST if key in columns), *columns)})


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
