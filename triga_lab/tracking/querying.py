"""Read runs from the SQLite file itself. MLflow's client takes twenty times as long."""

import math
from pathlib import Path

from triga_lab.tracking import database
from triga_lab.tracking.record import Record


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
