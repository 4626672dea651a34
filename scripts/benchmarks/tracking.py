"""What tracking and plotting add to a run, and what a resume check costs, in stores of three sizes.

The large stores are filled by copying the rows of one real run, with its metrics, params and tags.
"""

import contextlib
import sqlite3
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from hydra import compose, initialize_config_dir

from benchmarks.timing import interleaved, seconds, show, spread
from triga_lab.cli.command import CONF, plain
from triga_lab.runs.run import Run
from triga_lab.runs.setting import Job, job_of
from triga_lab.runs.worker import Worker
from triga_lab.tracking import load_runs
from triga_lab.tracking.destination import Destination

_SIZES, _ROUNDS = (1, 1000, 10_000), 15


def main() -> None:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        job = job_of(plain(compose("config")), {"algo": "triga", "problem": "quadratic", "schedule": "power"})

    def each_seed(work: Callable[[Job], object]) -> Callable[[], object]:
        seeds = iter(range(1, _ROUNDS + 1))
        return lambda: work(replace(job, setting=replace(job.setting, seed=next(seeds))))

    with tempfile.TemporaryDirectory() as folder:
        rivals = {"solving": each_seed(lambda one: Run(one).solve(lambda *_: None))}
        for size in _SIZES:
            destination = Destination.of({"output_dir": Path(folder, str(size))})
            Worker(destination, "first").execute(job)
            _fill(destination.output_dir / "mlflow.db", size - 1)
            for sweep in ("new", "again"):
                rivals[f"{sweep} {size}"] = each_seed(Worker(destination, sweep).execute)
        times = interleaved(rivals, _ROUNDS)
        loading = {size: seconds(partial(load_runs, output_dir=Path(folder, str(size)))) for size in _SIZES}

    rows = []
    for size in _SIZES:
        added, check = times[f"new {size}"] - times["solving"], times[f"again {size}"]
        ratios = [spread(times[f"{sweep} {size}"] / times[f"{sweep} 1"]) for sweep in ("new", "again")]
        rows.append(
            [size, float(np.median(added)), ratios[0], float(np.median(check)), ratios[1], loading[size]]
        )
    show(
        [
            "runs in the store",
            "tracking and plot s",
            "run / empty store",
            "resume check s",
            "check / empty store",
            "load_runs s",
        ],
        rows,
    )


def _fill(path: Path, copies: int) -> None:
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TEMP TABLE copies AS SELECT run_uuid AS id FROM runs WHERE 0")
        database.executemany("INSERT INTO copies VALUES (?)", [(f"{i:032x}",) for i in range(copies)])
        for table in ("runs", "params", "metrics", "latest_metrics", "tags"):
            columns = {row[1]: f"t.{row[1]}" for row in database.execute(f"PRAGMA table_info({table})")}
            columns["run_uuid"] = "copies.id"
            if table == "tags":
                columns["value"] = "CASE WHEN t.key = 'triga_lab.identity' THEN copies.id ELSE t.value END"
            database.execute(
                f"INSERT INTO {table} SELECT {', '.join(columns.values())} FROM copies, {table} t"
            )
