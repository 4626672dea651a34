"""The UI in a real browser, on a sweep over a user's own field and `schedule.c` in which runs diverge."""

import json
import re
import shlex

import pytest
import requests

from tests.commands import background, browser_page, client, command, runs, wait_for
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.store import connect
from triga_lab.tracking.view import save_view

MINE = """
from dataclasses import dataclass

@dataclass(frozen=True)
class Mine:
    schedule: object
    boost: float

    def iterate(self, oracle, x):
        for k in range(1, 10**9):
            x = x - self.boost * oracle.step * (oracle.gradient(x) + self.schedule(k) * x)
            yield x
"""
OPTION = "_target_: mine.Mine\nschedule: ${schedule}\nboost: 1\n"
KEYS = ("--config-dir", "conf", "-m", "algo=mine", "schedule=scaled", "max_iter=900", "tol=0")
SWEPT = [f"algo.boost={boost} schedule.c={c}" for boost in (0.5, 9) for c in (1e-9, 1, 2, 10)]
LINES = "[...document.querySelectorAll('.js-plotly-plot')].filter(plot => plot.data?.[0]?.type != 'bar')"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder, 100% é#")
    (folder / "conf/algo").mkdir(parents=True)
    (folder / "conf/algo/mine.yaml").write_text(OPTION)
    (folder / "mine.py").write_text(MINE)
    return folder, command(folder, *KEYS, "algo.boost=0.5,9", "schedule.c=1e-9,1,2,10").stdout


@pytest.fixture(scope="module")
def opened(sweep):
    """A page, and the addresses of the charts and of the table, from the command that the sweep printed."""
    folder, output = sweep
    words = shlex.split(re.search(r"MLflow UI: (.*)", output)[1])
    with browser_page() as page, background(folder, *words[2:], "browser=false") as ui:
        wait_for(lambda: "Ctrl-C" in ui.output(), ui)
        page.set_viewport_size({"width": 1440, "height": 1100})
        yield page, *re.findall(r"http://127\S+", ui.output())
        ui.terminate()
        assert ui.wait(60) == 0


def curves(page):
    """Once the four charts are drawn and log-log, the values of their curves. MLflow draws each one twice."""
    page.wait_for_function(
        f"""{LINES}.filter(plot => plot.querySelectorAll('.js-line').length == plot.data.length
        && plot.data.length && plot.layout.xaxis.type + plot.layout.yaxis.type == 'loglog').length == 4"""
    )
    return [set(map(tuple, chart)) for chart in page.evaluate(f"{LINES}.map(p => p.data.map(c => c.y))")]


def column(page, key):
    """Its cells from the top, each of which must be whole and within the window."""
    cells = page.locator(f'.ag-cell[col-id="{key}"]')
    cells.first.wait_for()
    found = cells.evaluate_all(
        """cells => cells.map(cell => [+cell.parentElement.getAttribute('row-index'), cell.innerText,
        [cell, ...cell.querySelectorAll('*')].every(el => el.scrollWidth <= (el.clientWidth || 1e9) + 1)
        && cell.getBoundingClientRect().right < innerWidth])"""
    )
    assert all(whole for _, _, whole in found), found
    return [text for _, text, _ in sorted(found)]


def names(page):
    return [text.partition(" · ")[0] for text in page.locator(".ag-cell a[href*='/runs/']").all_inner_texts()]


def sort_by(page, key):
    """Downwards."""
    with page.expect_response(re.compile("runs/search")):
        page.get_by_role("columnheader").get_by_text(key, exact=True).click()


def eventually(page, found, expected):
    for _ in range(300):
        if found() == expected:
            break
        page.wait_for_timeout(100)
    assert found() == expected


def test_the_charts_outlast_a_reload_a_visit_to_a_run_and_the_link_to_the_runs(sweep, opened):
    page, charts, _ = opened
    page.goto(charts)
    first = curves(page)
    sound = [run.data.metrics for run in runs(sweep[0]) if run.data.tags["status"] != "diverged"]
    assert sorted(curve[-1] for curve in first[2]) == sorted(metrics["distance"] for metrics in sound)
    colours = page.evaluate(
        f"{LINES}[0].data.map(curve => (curve.line.color ?? curve.marker.color).slice(0, 7))"
    )
    assert len(set(colours)) == 4
    ticks = page.locator(".js-plotly-plot").first.locator(".ytick text").all_text_contents()
    assert len(set(ticks)) == len(ticks) > 1 and "0" not in ticks
    assert not page.get_by_text("Model metrics").count()  # with bars of "0.00"

    page.reload()
    assert curves(page) == first
    for back in (page.go_back, page.get_by_role("link", name="Runs", exact=True).first.click):
        page.get_by_role("link", name=SWEPT[1]).first.click()
        page.get_by_text("About this run").wait_for()
        back()
        assert curves(page) == first
    assert page.get_by_text("8 matching runs").count()


def test_the_table_tells_the_runs_apart_reads_right_and_sorts(sweep, opened):
    page, _, table = opened
    page.goto(table)
    for leave in (page.reload, page.go_back, page.get_by_role("link", name="Runs", exact=True).first.click):
        if leave != page.reload:
            page.get_by_role("link", name=SWEPT[1]).first.click()
            page.get_by_text("About this run").wait_for()
        leave()
        eventually(page, lambda: column(page, "params.`algo.boost`"), ["9"] * 4 + ["0.5"] * 4)
        assert sorted(names(page)) == sorted(SWEPT)
        for key in ("relative_error", "iterations", "cpu_time"):
            stored = [run.data.metrics[key] for run in runs(sweep[0])[::-1]]
            assert list(map(float, column(page, f"metrics.`{key}`"))) == pytest.approx(stored, rel=5e-3)

    sort_by(page, "schedule.c")
    eventually(page, lambda: column(page, "params.`schedule.c`")[::2], ["10", "2", "1", "1e-09"])
    sort_by(page, "status")
    eventually(page, lambda: column(page, "tags.`status`"), ["max_iter"] * 4 + ["diverged"] * 4)


@pytest.mark.slow
def test_an_open_ui_leads_to_a_later_sweep_and_keeps_its_own(sweep, opened):
    (folder, _), (page, _, table) = sweep, opened
    page.goto(table)
    command(folder, *KEYS, "algo.boost=0.5", "schedule.c=2", "p=1.95,1")  # the first is in both sweeps
    store = connect(Destination.of({"output_dir": folder / "outputs"}))
    save_view(store, store.last_sweep)  # as a second command does, at most
    page.reload()
    eventually(page, lambda: sorted(names(page)), sorted(SWEPT))
    page.get_by_text("Open the latest sweep").click()
    eventually(page, lambda: sorted(names(page)), ["p=1", "p=1.95"])
    assert page.locator("#triga-lab-sweeps option:checked").inner_text().endswith("2 runs over p")

    answer = requests.get(table.partition("?")[0], {"sweep": "<b>none"}, timeout=60)
    assert answer.status_code == 404 and answer.headers["content-type"].startswith("text/plain")


def test_a_server_without_our_front_gets_a_saved_view_for_each_sweep(sweep):
    folder, output = sweep
    name, store = (
        re.search(r"Sweep (\S+):", output)[1],
        connect(Destination.of({"output_dir": folder / "outputs"})),
    )
    keys = [re.search(r"ShareKey=([\w-]+)", address)[1] for address in save_view(store, name)]
    save_view(store, None)
    mlflow = client(folder)
    tags = mlflow.get_experiment(store.experiment_id).tags
    charts, table = (json.loads(tags[f"mlflow.sharedViewState.{key}"]) for key in keys)
    assert [
        len(mlflow.search_runs([store.experiment_id], view["searchFilter"])) for view in (charts, table)
    ] == [4, 8]
    assert table["columnWidths"]["metrics.`relative_error`"] > 7 * len("-7.6617981612345678e-108")
