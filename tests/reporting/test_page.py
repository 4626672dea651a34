"""A report of 48 runs as its reader meets it: in a terminal, in a browser, on a phone and on paper."""

import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tests.commands import browser_page, command
from tests.reporting.test_latex import compiled
from tests.support import deficient
from triga_lab.reporting.command import _copy_up

LONG = "matrices/from/a/colleague/with_a_very_long_and_unbroken_name_of_a_file.npz"
RANKING = ("criterion=distance", "accuracy=0.05", "against=gradients")
RUNS = "#runs ~ .table >> nth=0"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    A, b, _ = deficient()
    (folder / LONG).parent.mkdir(parents=True)
    np.savez(folder / LONG, A=A, b=b)
    (folder / "mine.py").write_text("".join(f"def m{i}(x):\n    return 1e-5 * x[{i}]\n" for i in range(2)))
    keys = ["problem=least_squares", f"data={LONG},gaussian", "schedule=scaled", "schedule.c=0.25", "tol=0"]
    keys += ["algo=triga,nadtr", "p=0.8,0.9,1,1.1,1.2,1.3,1.4,1.5,1.6,1.7,1.8,1.9", "max_iter=300"]
    keys += ["timing=false", "metrics=[mine.m0,mine.m1]"]
    closing = command(folder, "-m", *keys, *RANKING).stdout
    said = command(folder, "overlays=1", *RANKING, module="report").stdout
    return folder, closing, said, folder / "outputs/reports/triga_lab/distance-0.05-gradients"


@pytest.fixture(scope="module")
def browser():
    with browser_page() as page:
        yield page


@pytest.fixture
def page(browser, made):
    browser.set_viewport_size({"width": 1280, "height": 900})
    browser.goto((made[3] / "index.html").as_uri())
    return browser


def column(page, heading):
    table = page.locator(RUNS)
    place = table.locator("th").all_text_contents().index(heading) + 1
    return table.locator(f"tbody tr:visible td:nth-child({place})").all_text_contents()


def test_the_answer_comes_first_and_a_long_sweep_ends_with_a_summary(made, page):
    _, closing, said, report = made
    runs = pd.read_csv(report / "runs.csv")
    solved = runs[runs.solved].groupby("solver").gradients_to_solve.agg(["size", "median"])
    best = solved.sort_values(["size", "median"], ascending=[False, True]).index[0]
    answer = page.locator("body > p").first.text_content()
    assert answer.startswith(best) and "schedule=scaled" in best
    assert closing.splitlines()[0] == said.splitlines()[0] == answer
    assert page.locator("td").first.text_content() == best
    assert "and 14 more" in closing and len(closing.splitlines()) < 30
    assert not re.search("converged|within 1%|fewest", page.locator("body").inner_text())
    notes = page.locator(".notes li").all_text_contents()
    assert "profile of time" not in " ".join(notes)
    assert len(set(notes)) == len(notes) > 1 and all(re.search(r"\d+ (run|solver|problem)", n) for n in notes)


def test_the_latex_table_has_every_key_and_the_rule(made):
    folder, *_, report = made
    table = (report / "solvers-1.tex").read_text().replace(r"\penalty900{}", "")
    assert all(words in table for words in ("schedule.c=0.25", "algo.q=0.99", "stay within 0.05"))
    inputs = "".join(rf"\input{{{path.relative_to(folder)}}}" for path in report.glob("*.tex"))
    assert "Overfull" not in compiled(folder, inputs)


def test_runs_are_sorted_and_filtered(made, page):
    costs = sorted(pd.read_csv(made[3] / "runs.csv").gradients_to_solve)
    assert costs[0] < costs[-1] == np.inf
    for expected in (costs, costs[::-1]):
        page.locator(RUNS).get_by_role("columnheader", name="gradients to solve").click()
        assert [float(c.replace("∞", "inf")) for c in column(page, "gradients to solve")] == expected
    page.locator(RUNS).get_by_role("searchbox").fill("NADTR  gauss")
    assert [solver.split()[0] for solver in column(page, "solver")] == ["nadtr"] * 12
    assert page.locator(RUNS).locator("output").text_content() == "12 of 48 rows"


def test_on_a_phone_figures_keep_their_size_and_rows_their_names(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (
        min(page.evaluate("[...document.images].map(image => image.clientWidth)")) >= 7 * 96
    )  # 8 pt letters
    page.locator(RUNS).locator(".scroll").evaluate("box => { box.scrollLeft = 1e5 }")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    cells = page.locator(RUNS).locator("tbody tr").first.locator("td")
    problem, solver, last = (cell.bounding_box() for cell in (cells.nth(0), cells.nth(1), cells.last))
    assert problem["x"] >= 0 and solver["x"] == pytest.approx(problem["x"] + problem["width"], abs=1)
    assert solver["x"] + solver["width"] <= last["x"] and last["x"] + last["width"] <= 390


def test_paper_keeps_every_row_column_and_figure(page, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext and pdfimages, from Poppler")
    numbers = Counter(page.locator(".table td.number").all_text_contents())
    figures = page.locator("img").count()
    page.locator(RUNS).get_by_role("searchbox").fill("nadtr")
    page.pdf(path=tmp_path / "report.pdf", format="A4")

    def poppler(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    words = re.findall(
        r'yMin="(\S+)" xMax="(\S+)" yMax="(\S+)">(.*)</word>',
        poppler("pdftotext", "-bbox", "report.pdf", "-"),
    )
    assert numbers.total() > 48 * 12 and not numbers - Counter(word for *_, word in words)
    sheets = poppler("pdftotext", "-layout", "report.pdf", "-").split("\f")
    with_runs = [sheet for sheet in sheets if re.search(r"(?m)^ *gaussian +(triga|nadtr)", sheet)]
    assert len(with_runs) > 1 and all(re.search("problem +solver", sheet) for sheet in with_runs)
    assert max(float(right) for _, right, _, _ in words) < 595 - 30  # points: A4, less most of its margin
    assert min(float(bottom) - float(top) for top, _, bottom, _ in words) > 6.4  # so the page was not shrunk
    assert len(re.findall(r"\d image ", poppler("pdfimages", "-list", "report.pdf"))) == figures == 4


def test_another_ranking_does_not_replace_what_a_paper_includes(made):
    folder, _, said, report = made
    before = {path.name: path.read_bytes() for path in report.iterdir()}
    assert str(report / "index.html") in said and "earlier files" not in said
    assert (report.parent / "solvers-1.tex").read_bytes() == before["solvers-1.tex"]

    said = command(folder, "overlays=0", module="report").stdout
    assert said.startswith("No solver solves any of the 2 problems") and f"are kept in {report}" in said
    assert {path.name: path.read_bytes() for path in report.iterdir()} == before
    assert "stopping rule" in (report.parent / "solvers-1.tex").read_text()
    assert not list(report.parent.glob("convergence*"))


def test_files_of_an_unknown_ranking_are_kept(tmp_path):
    (tmp_path / "new").mkdir()
    for name in ("runs.tex", "index.html", "mine.tex", "new/runs.tex", "new/index.html"):
        (tmp_path / name).write_text(name)
    assert _copy_up(tmp_path / "new") == tmp_path / "earlier" and _copy_up(tmp_path / "new") is None
    contents = [(tmp_path / name).read_text() for name in ("earlier/runs.tex", "runs.tex", "mine.tex")]
    assert contents == ["runs.tex", "new/runs.tex", "mine.tex"]
