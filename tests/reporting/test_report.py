import csv
import html
import re
import time

import numpy as np
import pytest

from tests.commands import browser_page, command, runs
from tests.support import deficient
from triga_lab.reporting.tables import Table

ODD = "=<img src=x>$_%&.npy"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    np.save(folder / ODD, deficient()[0])
    command(folder, "-m", "algo=triga,nadtr", "problem=least_squares", f"data=gaussian,'{ODD}'")
    command(folder, "algo=nag")
    command(folder, module="report")
    return folder


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_tables_and_profiles_hold_the_stored_numbers(folder):
    report = folder / "outputs/reports/triga_lab"
    stored, rows = runs(folder), read(report / "runs.csv")
    assert sorted(float(row["CPU s"]) for row in rows) == sorted(
        run.data.metrics["cpu_time"] for run in stored
    )
    assert any(row["problem"].startswith(f"'{ODD}") for row in rows)
    assert r"=\textless{}img src=x\textgreater{}\$\_\%\&.npy" in (report / "runs.tex").read_text()

    counts = np.array([run.data.metrics["iterations"] for run in stored[:4]]).reshape(2, 2)
    corners = {float(row["t"]) for row in read(report / "profiles-1.csv") if row["panel"] == "iterations"}
    assert sorted(corners) == pytest.approx(np.unique(np.log2(counts / counts.min(axis=0))))
    assert len(list(report.glob("convergence-*.pdf"))) == 3 and not (report / "profiles-2.csv").exists()


def test_the_page_stands_alone_in_a_browser(folder, tmp_path):
    alone = tmp_path / "page.html"
    alone.write_bytes((folder / "outputs/reports/triga_lab/index.html").read_bytes())
    with browser_page() as page:
        complaints = []
        page.on("console", complaints.append)
        page.goto(alone.as_uri())
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 5
        assert page.locator("td", has_text=ODD).count() == 3
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth") and not complaints


def test_the_page_says_what_ran(folder):
    page = html.unescape((folder / "outputs/reports/triga_lab/index.html").read_text())
    lines = re.findall("<dd>(.*?)</dd>", page)
    assert lines[0].startswith("5 runs of 3 solvers on 3 problems") and time.strftime("%Y-") in lines[-1]
    assert "tol=1e-06 max_iter=100000 step_factor=1.1" in lines[1]
    assert {"python -m triga_lab.run algo=nag", "python -m triga_lab.report"} <= set(lines)


def test_one_sweep_of_a_moved_store(folder, tmp_path):
    (folder / "outputs").rename(tmp_path / "outputs")
    try:
        assert "Report on 1 runs" in command(tmp_path, "sweep=last", module="report").stdout
        assert len(list(tmp_path.glob("outputs/reports/2*/convergence-*.png"))) == 1
    finally:
        (tmp_path / "outputs").rename(folder / "outputs")


def test_without_a_store_it_says_so(tmp_path):
    assert "run a sweep first" in command(tmp_path, module="report", code=1).stderr


def test_text_stays_text():
    table = Table(["name", "x"], [["\x1b[2J[a]|\\input{b}", -1.5]])
    assert "\x1b" not in table.text()
    assert r"{[}a]\textbar{}\textbackslash{}input\{b\} & -1.5" in table.latex()
    assert r"\[a]\|\\input" in table.markdown()
