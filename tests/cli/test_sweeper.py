"""Composing once, packing, and solving together."""

import csv

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from omegaconf import OmegaConf

from tests.commands import command, runs
from triga_lab.cli import grid, internals
from triga_lab.cli.command import CONF
from triga_lab.cli.internals import Composer
from triga_lab.cli.packs import by_problem


@pytest.fixture
def loader():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        yield GlobalHydra.instance().config_loader()


@pytest.mark.parametrize("private", [True, False])
def test_the_configs_are_hydras_own(loader, monkeypatch, private):
    monkeypatch.setattr(internals, "TESTED", private)
    master = loader.load_configuration(
        "config", ["hydra/launcher=joblib", "hydra.job.name=x"], RunMode.MULTIRUN
    )
    for overrides in (
        ["algo=nadtr", "p=1.5", "algo.q=0.5"],
        ["algo=nadtr", "p=${tol}", "+extra={a:[1,2]}", "++seed=3"],
        ["algo=nadtr"],  # nothing is left over from the jobs before
        ["schedule.c=2", "prox=box", "prox.upper=[1,2]", "~schedule.c", "data='a b,c'", "tracking={uri:x}"],
        ["experiment=quick_logistic", "m=7", "hydra.job.env_set={}"],
    ):
        ours, theirs = (one.load_sweep_config(master, overrides) for one in (Composer(), loader))
        expected = OmegaConf.to_container(theirs)
        assert OmegaConf.to_container(ours) == expected
        assert Composer().unresolved("config", overrides) | {"hydra": expected["hydra"]} == expected


def test_the_feedback_study_has_three_methods_on_80_problems(loader):
    sweeper = compose("config", ["experiment=feedback"], return_hydra_config=True).hydra.sweeper
    assert len({tuple(job) for job in grid.jobs_of(sweeper, [])}) == 3 * (38 + 2 * 21)


def test_the_field_has_every_explicit_method_and_ogm_gets_no_prox(loader):
    sweeper = compose("config", ["experiment=field"], return_hydra_config=True).hydra.sweeper
    jobs = [dict(line.split("=") for line in job) for job in grid.jobs_of(sweeper, [])]
    assert len({job["data"] for job in jobs if "prox" not in job and job["problem"] == "least_squares"}) == 38
    assert {job["algo"] for job in jobs} - {job["algo"] for job in jobs if "prox" in job} == {"ogm"}
    assert len(grid.jobs_of(sweeper, ["algo=gd", "schedule=power", "data=x"])) == 4


@pytest.mark.parametrize(("count", "whole"), [(1, True), (2, True), (3, True), (5, False), (99, False)])
def test_packs(count, whole):
    problems = list("abcabcaaab")
    packs = by_problem(problems, count)
    assert len(packs) == min(count, 10) and sorted(i for pack in packs for i in pack) == list(range(10))
    assert (sum(len({problems[i] for i in pack}) for pack in packs) == 3) == whole


@pytest.mark.slow
def test_untimed_packs_on_all_cores_get_no_profile_of_time(tmp_path):
    sweep = ("-m", "algo=triga,nadtr", "p=1,1.9", "max_iter=3000", "tol=0.05", "timing=false")
    command(tmp_path, *sweep, "hydra/launcher=joblib")
    assert ["cpu_time" in run.data.metrics for run in runs(tmp_path)] == [False] * 4
    assert "profile of time" not in command(tmp_path, "overlays=0", module="report").stdout
    profiles = (tmp_path / "outputs/reports/triga_lab/profiles-1.csv").read_text().splitlines()
    assert {row["panel"] for row in csv.DictReader(profiles)} == {"iterations", "gradients"}


@pytest.mark.parametrize("packing", ["timing=true", "timing=false", "jobs=1"])
def test_a_jobs_own_number_can_be_interpolated(tmp_path, packing):
    done = command(tmp_path, "-m", "p=1.5,1.9", "seed=${hydra:job.num}", "max_iter=5", packing)
    assert {run.data.params["p"]: run.data.params["seed"] for run in runs(tmp_path)} == {
        "1.5": "0",
        "1.9": "1",
    }
    assert ("jobs= cannot hold" in done.stderr) == (packing == "jobs=1")


@pytest.mark.slow
def test_a_limit_on_threads_is_none_on_processes(tmp_path):
    sweep = ("-m", "p=1,1.2,1.5,1.9", "max_iter=5", "timing=false", "hydra/launcher=joblib")
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "def packs(x):\n"
        "    return len(os.popen('ls outputs/sweeps/*/journal/pack-*').readlines())\n"
    )
    command(tmp_path, *sweep, "hydra.launcher.n_jobs=2", "metrics=mine.packs", OMP_NUM_THREADS="1")
    assert [run.data.metrics["packs"] for run in runs(tmp_path)] == [2] * 4
