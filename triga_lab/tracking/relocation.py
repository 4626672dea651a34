"""Point a store at the files beside it. MLflow keeps their paths whole, so a move or a copy outdates them."""

import sqlite3
from dataclasses import replace
from pathlib import Path

from triga_lab.tracking import database
from triga_lab.tracking.destination import Destination

# The experiments whose files we put in `artifacts` beside the store: ours, those we took over, and Default.
_OURS = """
    SELECT DISTINCT experiment_id, name, artifact_location
    FROM experiments LEFT JOIN experiment_tags USING (experiment_id)
    WHERE key IN ('mlflow.experimentKind', 'triga_lab.beside') AND artifact_location LIKE 'file:%/artifacts'
        OR experiment_id = 0 AND artifact_location LIKE 'file:%/artifacts/0'
"""
_BEGUN = """
    SELECT run_uuid FROM runs JOIN tags USING (run_uuid)
    WHERE key = 'triga_lab.attempt' AND experiment_id = ? AND status = 'RUNNING'
"""
_TAKE_OVER = "REPLACE INTO experiment_tags (key, value, experiment_id) VALUES ('triga_lab.beside', '1', ?)"
_SERVED = "mlflow-artifacts:%"  # what an experiment from the UI has: a place that only a server can reach


def relocate(path: Path, destination: Destination) -> None:
    """The caller holds the store's guard."""
    beside = database.artifact_folder(path)
    with database.connected(path) as connection:
        for experiment, name, location in connection.execute(_OURS).fetchall():
            there = database.local_path(location) or beside
            root, here = (there.parent, beside / "0") if there.name == "0" else (there, beside)
            if there.resolve() == here.resolve():
                continue
            now = replace(destination, experiment=name)
            for entry in replace(now, uri=database.sqlite_uri(root.with_name(path.name))).shelf.glob("*"):
                now.shelf.mkdir(exist_ok=True)
                if not (now.shelf / entry.name).exists():
                    entry.rename(now.shelf / entry.name)
            runs = connection.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
            # Files that stayed behind, when the store was moved alone, are still found where they are.
            moved = [run for (run,) in runs if (here / run).exists() or not (there / run).exists()]
            _point(connection, experiment, moved, here)

        served = "SELECT experiment_id FROM experiments WHERE name = ? AND artifact_location LIKE ?"
        for (experiment,) in connection.execute(served, [destination.experiment, _SERVED]).fetchall():
            begun = [run for (run,) in connection.execute(_BEGUN, [experiment])]
            _point(connection, experiment, begun, beside)
            connection.execute(_TAKE_OVER, [experiment])


def _point(connection: sqlite3.Connection, experiment: int, runs: list[str], folder: Path) -> None:
    places = [((folder / run / "artifacts").as_uri(), run) for run in runs]
    connection.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", places)
    connection.execute(
        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [folder.as_uri(), experiment]
    )
