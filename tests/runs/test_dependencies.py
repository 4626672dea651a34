"""A run stands for its setting only while all that the user's code read for it is unchanged."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.commands import command, runs
from triga_lab import Smooth
from triga_lab.problems.facts import facts_of
from triga_lab.runs import dependencies, identity, inputs
from triga_lab.tracking.judging import current
from triga_lab.tracking.store import open_store

# The body of a metric, and the file that holds its value. Computed names are found only by watching.
READERS = {
    "lazy import": ("from helper import VALUE; return VALUE", "helper.py"),
    "importlib": ("return importlib.import_module('hel' + 'per').VALUE", "helper.py"),
    "at import": ("return AT_IMPORT", "early.txt"),
    "in a call": ("return read('late')", "late.txt"),
    "cached": ("return cached('late')", "late.txt"),
    "in a thread": ("return ThreadPoolExecutor().submit(read, 'late').result()", "late.txt"),
    "outside Python": ("return float(subprocess.check_output(['cat', 'late.txt'])[-1:])", "late.txt"),
}
MODULE = """
import functools, importlib, subprocess
from concurrent.futures import ThreadPoolExecutor
def read(name):
    return float(open(name + '.txt').read()[-1])
cached, AT_IMPORT = functools.cache(read), read('early')
def score(x):
    with open('log.txt', 'a') as log:
        log.write('called')
    {body}
"""


@pytest.fixture
def sweep(job, worker, monkeypatch):
    """Each call forgets the user's code, as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    count = iter(range(100))

    def forget():
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        identity._source.cache_clear()
        inputs._kept.clear()
        monkeypatch.setattr(dependencies, "_seen", dependencies._Seen())

    def execute(*jobs):
        forget()
        own = replace(worker, sweep=f"{worker.sweep}-{next(count)}")
        return [own.execute(job("max_iter=3", "timing=false", *keys.split())) for keys in jobs]

    yield execute
    forget()


@pytest.mark.parametrize("kind", READERS)
def test_an_edit_to_what_a_metric_reads(sweep, kind):
    body, file = READERS[kind]
    Path("mine.py").write_text(MODULE.format(body=body))
    for name in ("helper.py", "early.txt", "late.txt", "unread.txt"):
        Path(name).write_text("VALUE = 1")
    jobs = ("metrics=mine.score seed=0", "metrics=mine.score seed=1")
    first = sweep(*jobs)
    Path("unread.txt").write_text("VALUE = 3")
    assert [run.run_id for run in sweep(*jobs)] == [run.run_id for run in first]
    Path(file).write_text("VALUE = 2")
    assert [run.metrics["score"] for run in first + sweep(*jobs[::-1])] == [1, 1, 2, 2]


def test_only_the_run_whose_file_was_edited_is_solved_again_and_reported(sweep, worker):
    Path("mine.py").write_text("def score(x, path):\n    return float(open(path).read())\n")
    for name in "ab":
        Path(name).write_text("1")
    jobs = [f"+metrics.score={{_target_:mine.score,path:{name}}}" for name in "ab"]
    before = sweep(*(f"{keys} timing=true" for keys in jobs))
    Path("a").write_text("2")
    after = sweep(*jobs)
    assert after[0].metrics["score"] == 2 and after[1].run_id == before[1].run_id
    reported = current(open_store(worker.destination).runs_of(None))
    assert {run.run_id for run in reported} == {run.run_id for run in after}


def test_a_new_file_in_a_folder_that_is_listed(sweep):
    Path("mine.py").write_text("import glob\ndef count(x):\n    return len(glob.glob('*.csv'))\n")
    (before,) = sweep("metrics=mine.count")
    Path("new.csv").touch()
    assert [run.metrics["count"] for run in (before, *sweep("metrics=mine.count"))] == [0, 1]


@pytest.mark.parametrize("side", [1, -1])
def test_problems_that_differ_only_far_from_the_origin(side):
    def fingerprint(bound):
        def excess(x):
            return np.maximum(side * x - bound, 0)

        return facts_of(
            Smooth(lambda x: excess(x) @ excess(x) / 2, lambda x: side * excess(x), 2)
        ).fingerprint

    assert fingerprint(90) == fingerprint(90) != fingerprint(91)


def test_a_problems_own_data_in_a_moved_folder(tmp_path):
    (first := tmp_path / "first").mkdir()
    (first / "mine.py").write_text(
        "import numpy as np, triga_lab\n"
        "def make(n, lipschitz):\n"
        "    bound = np.loadtxt(f'bound{n}.txt')\n"
        "    return triga_lab.Smooth(lambda x: x @ x / 2, lambda x: np.minimum(x, bound), n, 1.0)\n"
    )
    (first / "bound10.txt").write_text("1e8")

    def solved(folder):
        return re.search(r"(\d+) solved", command(folder, "problem._target_=mine.make", "max_iter=5").stdout)[
            1
        ]

    assert solved(first) == "1"
    moved = first.rename(tmp_path / "moved")
    assert solved(moved) == "0"
    (moved / "bound10.txt").write_text("1e9")
    assert solved(moved) == "1" and len(runs(moved)) == 2
