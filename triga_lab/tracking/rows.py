"""Read runs from the SQLite file itself, and add their values in one transaction.

MLflow's client takes twenty times as long, and three seconds to import. It still creates each run.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from triga_lab.tracking import database
from triga_lab.tracking.record import Record

Point = tuple[str, float, int, int]  # a metric's key, value, time and step


def search_sqlite(path: Path, experiment: str, key: str, value: str | None) -> list[Record]:
    """The runs that have a tag, or this value of it, newest first."""
    chosen = f"""
        FROM tags AS found CROSS JOIN runs ON runs.run_uuid = found.run_uuid {{}}
        WHERE found.key = ? {"AND found.value = ?" * (value is not None)}
        AND runs.experiment_id = ? AND runs.lifecycle_stage = 'active'
    """
    given = [key, *([] if value is None else [value]), experiment]
    with database.connected(path) as connection:
        connection.execute("BEGIN")  # one view of the store for all four questions
        heads = "runs.run_uuid, name, status, start_time, end_time, artifact_uri"
        rows = connection.execute(f"SELECT {heads} {chosen.format('')} ORDER BY start_time DESC, 1", given)
        runs = {
            run: Record(name, state, {}, {}, {}, started or 0, ended or 0, run, artifacts)
            for run, name, state, started, ended, artifacts in rows
        }

        def items(table: str, columns: str = "") -> list[tuple]:
            joined = chosen.format(f"CROSS JOIN {table} AS t ON t.run_uuid = runs.run_uuid")
            return (
                connection.execute(f"SELECT t.run_uuid, t.key, t.value {columns} {joined}", given).fetchall()
                if runs
                else []
            )

        for run, name, text in items("params"):
            runs[run].params[name] = text
        for run, name, text in items("tags"):
            runs[run].notes[name] = text or ""
        for run, name, number, undefined in items("latest_metrics", ", t.is_nan"):
            runs[run].metrics[name] = math.nan if undefined else number
    return list(runs.values())


def experiment_named(path: Path, name: str) -> str | None:
    with database.connected(path) as connection:
        question = "SELECT experiment_id FROM experiments WHERE name = ? AND lifecycle_stage = 'active'"
        found = connection.execute(question, [name]).fetchall()
    return str(found[0][0]) if len(found) == 1 else None


def experiment_tags(path: Path, experiment: str, added: Mapping[str, str]) -> dict[str, str]:
    with database.connected(path) as connection:
        rows = [(*tag, experiment) for tag in added.items()]
        connection.executemany(
            "REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)", rows
        )
        return dict(
            connection.execute("SELECT key, value FROM experiment_tags WHERE experiment_id = ?", [experiment])
        )


def add_values(
    path: Path, run: str, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]
) -> None:
    """As MLflow does, it stores infinity as the largest float, and NaN as a flag."""
    most, columns = (
        sys.float_info.max,
        "(key, value, timestamp, step, is_nan, run_uuid) VALUES (?, ?, ?, ?, ?, ?)",
    )
    metrics = [
        (key, 0.0 if math.isnan(value) else min(max(value, -most), most), time, step, math.isnan(value), run)
        for key, value, time, step in points
    ]
    latest = """ON CONFLICT (key, run_uuid) DO UPDATE SET value = excluded.value, step = excluded.step,
        timestamp = excluded.timestamp, is_nan = excluded.is_nan WHERE excluded.step >= step"""
    with database.connected(path) as connection:
        connection.executemany(f"INSERT OR IGNORE INTO metrics {columns}", metrics)
        connection.executemany(f"INSERT INTO latest_metrics {columns} {latest}", metrics)
        for table, items in (("params", params), ("tags", tags)):
            rows = [(*item, run) for item in items.items()]
            connection.executemany(f"REPLACE INTO {table} (key, value, run_uuid) VALUES (?, ?, ?)", rows)
