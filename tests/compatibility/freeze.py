"""Write a release's stored files and documented programs to `COMMIT.tar.xz`, and its signatures to
`COMMIT.json`: `python freeze.py COMMIT`.

Run it once for each release, with the versions of that release's scripts/constraints.txt.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

SIGNATURES = """
import importlib, inspect, json, sys
lines = []
for package in ("triga_lab", "triga_lab.analysis", "triga_lab.datasets", "triga_lab.figures"):
    for name in (module := importlib.import_module(package)).__all__:
        if name not in ("DataError", "SettingWarning", "Status"):
            found = inspect.signature(getattr(module, name)).parameters.values()
            found = [p for p in found if p.name[0] != "_"]
            kinds = {
                "positional": [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD],
                "keywords": [p.name for p in found if p.kind is p.KEYWORD_ONLY],
                "required": [p.name for p in found if p.default is p.empty],
            }
            lines.append(f'"{package}.{name}": {json.dumps(kinds)}')
open(sys.argv[1], "w").write("{\\n" + ",\\n".join(lines) + "\\n}\\n")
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
python("-m", "triga_lab.paper", "preset=quick", "figures=1", "p.triga=[1.95]", "jobs=1")
shutil.rmtree(next(work.glob("outputs/paper*")))
killed = "import os, runpy, mlflow; mlflow.MlflowClient.create_run = lambda *_: os._exit(9); "
python(
    "-c", killed + "runpy.run_module('triga_lab.run', run_name='__main__')", "algo=nag", *table, check=False
)
python(
    "-c",
    "from triga_lab import *\n"
    "solve(Quadratic(), Nag(), x0=range(20), keep_iterates=True).trace.save('trace.npz')",
)

python("-c", SIGNATURES, here / f"{commit}.json")

shutil.rmtree(work / "outputs/sweeps")
with sqlite3.connect(work / "outputs/mlflow.db") as database:
    database.execute("UPDATE tags SET value = 'any' WHERE key LIKE 'machine.%'")
    database.commit()
    database.execute("VACUUM")
shutil.copytree(code / "docs", work / "docs", ignore=shutil.ignore_patterns("figures"))
shutil.copy(code / "README.md", work)
subprocess.run(["tar", "-cJf", here / f"{commit}.tar.xz", "-C", work, "."], check=True)
shutil.rmtree(place)
