import contextlib
import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from tests.commands import background, command, free_port, mlflow_server, runs, says, wait_for
from tests.support import ROOT
from triga_lab.runs import trust
from triga_lab.runs.building import locate

GIVEN = {"A", "labels", "problem", "progress", "name", "options"}  # by the command itself, from other keys


@pytest.mark.parametrize("group", ["algo", "schedule", "prox", "problem"])
def test_every_argument_is_a_key(group):
    top = set(yaml.safe_load((ROOT / "conf/config.yaml").read_text())) | {"prox", "outer"}
    paths = [path for path in ROOT.glob(f"conf/{group}/*.yaml") if path.stem != "none"]
    assert paths
    for path in paths:
        option = yaml.safe_load(path.read_text())
        option = option.get(group, option)  # of a file that also sets keys at the top
        wanted = set(inspect.signature(locate(option["_target_"])).parameters) - GIVEN
        assert wanted <= set(option) | (top if option.get("_partial_") else set()), path


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("algo=ifb algo.beta=1", "The keys of this algo are schedule, momentum, alpha"),
        ("prox.lower=0", "first choose one with prox="),
        ("algo=nag algo.alhpa=1", "Did you mean algo.alpha?"),
        ("-m seed=range(1000000000000)", "more than 100,000 jobs"),
        ("-m seed=1,2,3 max_jobs=2", "raise max_jobs"),
        ("-m hydra.job.chdir=True", "chdir is not supported"),
        ("-m hydra.sweeper._target_=hydra_plugins.optuna.OptunaSweeper", "OptunaSweeper is not supported"),
        ("drop=[id]", "reads none"),
        ("stop=discrepancy", "stop.noise"),
        ("stop=mine.rule", "write +stop.own=mine.rule"),
        ("rerun=0", "there is no store"),
    ],
)
def test_refusals(tmp_path, arguments, message):
    assert message in command(tmp_path, *arguments.split(), code=1).stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "idle"),
    [
        ("algo=nag p=2/3 schedule=scaled step=0.01 step_factor=3 rank=3", "p schedule step_factor rank"),
        ("problem=synthetic m=4 n=5 rank=2 p=2/3 schedule=scaled step_factor=2", ""),
    ],
)
def test_a_single_run_names_the_keys_without_effect(tmp_path, arguments, idle):
    said = command(tmp_path, *arguments.split(), "max_iter=3").stderr
    assert re.findall(r"warning: (\w+)= has no effect", said) == idle.split()


def test_an_option_in_the_users_folder_needs_config_dir(tmp_path):
    (tmp_path / "conf/algo").mkdir(parents=True)
    (tmp_path / "conf/algo/mine.yaml").write_text("_target_: triga_lab.Nag")
    assert "add --config-dir conf" in command(tmp_path, "algo=mine", code=1).stderr


@pytest.mark.parametrize("how", [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
def test_workers_end_with_the_command(tmp_path, how):
    sweep = ("-m", "seed=0,1", "tol=0", "max_iter=1e12", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")

    def workers():
        return [int(p.stem.rpartition("-")[2]) for p in tmp_path.rglob("*.jsonl") if "doing" in p.read_text()]

    def running(pid):
        with contextlib.suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"

    with background(tmp_path, "triga_lab.run", *sweep) as process:
        wait_for(lambda: len(workers()) == 2, process)
        pids = workers()
        assert all(map(running, pids))
        process.send_signal(how)
        assert process.wait(60) == (143 if how == signal.SIGTERM else -how), process.output()
        deadline = time.monotonic() + 60
        while any(map(running, pids)):
            assert time.monotonic() < deadline
            time.sleep(0.1)


def test_what_a_stored_config_may_call(tmp_path, monkeypatch):
    (tmp_path / "homemade.py").write_text(
        "import os, functools\nfrom shutil import rmtree\ndef make(): pass\n"
        "fast, folder = functools.partial(make), functools.partial(os.mkdir)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for name in (
        "triga_lab.Flow.trigs",
        "triga_lab.methods.nag.Nag",
        "homemade.make",
        "homemade.fast",
        "pyproximal.Simplex",
    ):
        trust.check_targets({"algo": {"_target_": name}})
    for name in (
        "os.mkdir",
        "builtins.eval",
        "numpy.save",
        "homemade.os.mkdir",
        "homemade.rmtree",
        "homemade.folder",
        "homemade.make.__globals__",
        "triga_lab.runs.building.locate",
        "triga_lab.Trace.save",
        "triga_lab.cli.command.os.mkdir",
    ):
        with pytest.raises(ValueError, match=f"call {name}.*trust=true"):
            trust.check_targets({"algo": {"_target_": "triga_lab.Nag", "_args_": [{"_target_": name}]}})
    trust.check_resolvers({"data": "\\${oc.env:HOME}", "p": "${seed}"})
    with pytest.raises(ValueError, match=r"resolver oc\.env"):
        trust.check_resolvers({"data": "${oc.env:HOME}"})


def test_rerun_calls_other_code_only_on_trust(tmp_path):
    config = yaml.safe_load((ROOT / "conf/config.yaml").read_text()) | {
        "m": 1,
        "names": {"algo": "a", "problem": "b"},
    }
    config |= {
        "problem": {"_target_": "triga_lab.Quadratic"},
        "algo": {"_target_": "os.mkdir", "_args_": ["made"]},
    }
    del config["hydra"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    assert "would call os.mkdir" in command(tmp_path, "rerun=config.yaml", code=1).stderr
    assert not (tmp_path / "made").exists()
    command(tmp_path, "rerun=config.yaml", "trust=true", code=1)
    assert (tmp_path / "made").exists()


def test_own_groups_of_metrics_and_rules_and_their_rerun(tmp_path):
    for name, text in {
        "mine.py": "def first(x): return x[0]\ndef after(iterations, x, count): return iterations >= count\n",
        "conf/metrics/mine.yaml": "score:\n  _target_: mine.first\n  higher_is_better: true\n",
        "conf/stop/mine.yaml": "_target_: mine.after\ncount: ${patience}\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    keys = ("--config-dir", "conf", "-m", "metrics=mine", "stop=[time_limit,mine]", "stop.seconds=99")
    said = command(tmp_path, *keys, "+patience=6", "+warm_start=true", "+tracking.url=x").stderr
    assert re.findall(r"added key (\S+)\.", said) == ["warm_start", "tracking.url"]
    command(tmp_path, f"rerun={runs(tmp_path)[0].info.run_id}")
    run, again = (run.data for run in runs(tmp_path))
    assert (
        run.metrics["iterations"] == 6 and again.tags["triga_lab.identity"] == run.tags["triga_lab.identity"]
    )

    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text().replace("x[0]", "x[1]"))
    assert says(command(tmp_path, *keys, "+patience=6").stdout, "1 solved")


def test_a_copy_of_the_released_config_still_sweeps(tmp_path):
    shutil.copytree(ROOT / "conf", tmp_path / "copy")
    config = yaml.safe_load((ROOT / "conf/config.yaml").read_text())
    config["hydra"]["callbacks"]["sweep"]["_target_"] = "triga_lab.sweeps.launch.SweepCallback"
    config["defaults"].remove({"stop": "none"})
    config["defaults"].remove({"metrics": None})
    del config["metrics"], config["truth"], config["min_value"]
    (tmp_path / "copy/config.yaml").write_text(yaml.safe_dump(config))
    done = command(tmp_path, "--config-path", str(tmp_path / "copy"), "-m", "p=1,1.5", "max_iter=5")
    assert says(done.stdout, "2 solved")


@pytest.mark.slow
def test_a_refusal_by_sbatch_and_a_sqlite_store_under_slurm(tmp_path):
    for name in ("sbatch", "srun"):
        (tmp_path / name).write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    said = command(tmp_path, "-m", "p=1,1.5", "hydra/launcher=slurm", code=1, PATH=path).stderr
    assert "nothing was submitted: invalid partition" in said and "continues" not in said
    assert said.count("the store should be a server") == 1


@pytest.mark.slow
def test_a_server_must_allow_its_name(tmp_path):
    port = free_port()
    options = ("--workers", "1", "--backend-store-uri", "sqlite:///store.db")
    with mlflow_server(tmp_path, port, "server", *options, "--allowed-hosts", f"localhost:{port}") as uri:
        assert f"--allowed-hosts 127.0.0.1:{port}" in command(tmp_path, f"tracking.uri={uri}", code=1).stderr
        assert says(
            command(tmp_path, f"tracking.uri=http://localhost:{port}", "max_iter=5").stdout, "1 solved"
        )


@pytest.mark.slow
def test_output_in_a_narrow_encoding_within_a_slurm_job(tmp_path):
    def printed(module, *words):
        variables = os.environ | {"PYTHONIOENCODING": "cp1252", "SLURM_JOB_ID": "1"}
        words = [sys.executable, "-m", f"triga_lab.{module}", *words, "tracking.experiment='δ'"]
        done = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, check=True)
        return done.stdout.decode("cp1252"), done.stderr.decode("cp1252")

    output, errors = printed("run", "max_iter=200", "schedule.c=100")
    assert "\\u03b4" in output and "the store should be a server" in errors
    assert "\\u03b4" in printed("report", "overlays=0")[0]
