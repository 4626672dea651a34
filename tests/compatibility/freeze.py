"""Write a release's stored files and documented programs to `COMMIT.tar.xz`, and its public names to
`COMMIT.json`: `python freeze.py COMMIT`.

Run it once for each release, with the versions of that release's scripts/constraints.txt.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

NAMES = """
import importlib, inspect, json, pathlib, sys, yaml
names = {}
for package in ("", ".analysis", ".datasets", ".figures", ".reporting", ".tracking"):
    for name in (module := importlib.import_module(f"triga_lab{package}")).__all__:
        thing = getattr(module, name)
        entry = names[f"{module.__name__}.{name}"] = {}
        if isinstance(thing, type):
            members = {*vars(thing), *getattr(thing, "__dataclass_fields__", ())}
            if any(base.__name__ == "Problem" for base in thing.__mro__):  # its docstring names these
                members = {"lipschitz", "value", "gradient", "reference"}
            entry["members"] = sorted(member for member in members if member[0] != "_")
        if inspect.isfunction(thing) or (type(thing).__name__ in ("type", "ABCMeta")
                                         and not issubclass(thing, BaseException)):
            found = [p for p in inspect.signature(thing).parameters.values() if p.name[0] != "_"]
            entry["positional"] = [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD]
            entry["keywords"] = [p.name for p in found if p.kind is p.KEYWORD_ONLY]
            entry["required"] = [p.name for p in found if p.default is p.empty]
conf = pathlib.Path(module.__file__).parents[2] / "conf"
for path in sorted(conf.rglob("*.yaml")):
    names[f"conf/{path.relative_to(conf)}"] = {"keys": sorted(yaml.safe_load(path.read_text()) or {})}
lines = [f'"{name}": {json.dumps(entry)}' for name, entry in names.items()]
open(sys.argv[1], "w").write("{\\n" + ",\\n".join(lines) + "\\n}\\n")
"""
# A run that the compiled loop makes, one whose L is estimated, and an implicit one, each cut at k = 77.
CHECKPOINTS = """
import numpy as np
from pathlib import Path
from triga_lab import *
from triga_lab.solver import checkpoint
from triga_lab.tracking import track

smooth = Smooth(lambda x: 0.0, lambda x: np.tanh(x - x.mean() / 2 - 1), 20)
for name, problem, method in (
    ("triga", Quadratic(), Triga(Scaled(1.5))),
    ("restarted", smooth, RestartedNag()),
    ("ipatre", Quadratic(), Ipatre()),
):
    checkpoint.save(solve(problem, method, x0=range(20), tol=0, max_iter=77), Path(f"checkpoint-{name}.npz"))
solve(Quadratic(), Nag(), x0=range(20), keep_iterates=True).trace.save("trace.npz")
track(solve(Quadratic(), Triga(Power(1.5)), x0=range(20), max_iter=300), "mine", experiment="python")
"""
commit, here = sys.argv[1], Path(__file__).parent.resolve()
place = Path("/tmp/triga_lab_release")  # the store records it, so it is the same on every machine
code, work = place / "code", place / "work"
code.mkdir(parents=True)
work.mkdir()
subprocess.run(f"git archive {commit} | tar -x -C {code}", shell=True, check=True, cwd=here.parents[1])


def python(*arguments, check=True):
    subprocess.run(
        [sys.executable, *arguments], cwd=work, env=os.environ | {"PYTHONPATH": str(code)}, check=check
    )


(work / "table.csv").write_text("a,b,c,y\n1,1,0,1\n0,1,1,2\n")
table = ["problem=least_squares", "data=table.csv", "target=y", "max_iter=300"]
python("-m", "triga_lab.run", "-m", "algo=triga,nadtr", *table)
others = ["algo=triga,min_norm,ogm", "schedule=scaled", "tracking.experiment=others"]
python("-m", "triga_lab.run", "-m", *others, *table)
python("-m", "triga_lab.paper", "preset=quick", "figures=1", "p.triga=[1.95]", "jobs=1")
shutil.rmtree(next(work.glob("outputs/paper*")))
python("-c", CHECKPOINTS)
killed = "import os, runpy, mlflow; mlflow.MlflowClient.create_run = lambda *_, **__: os._exit(9); "
python(
    "-c", killed + "runpy.run_module('triga_lab.run', run_name='__main__')", "algo=nag", *table, check=False
)
python("-c", NAMES, here / f"{commit}.json")

shutil.rmtree(work / "outputs/sweeps")
with sqlite3.connect(work / "outputs/mlflow.db") as database:
    database.execute("UPDATE tags SET value = 'any' WHERE key LIKE 'machine.%'")
    database.commit()
    database.execute("VACUUM")
shutil.copytree(code / "docs", work / "docs", ignore=shutil.ignore_patterns("figures"))
shutil.copy(code / "README.md", work)
subprocess.run(["tar", "-cJf", here / f"{commit}.tar.xz", "-C", work, "."], check=True)
shutil.rmtree(place)
