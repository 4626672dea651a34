import csv
import shutil

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

from tests.commands import command, runs
from tests.support import MATRICES, deficient
from triga_lab.cli.command import CONF, plain
from triga_lab.reproduction import measures
from triga_lab.reproduction.design import Cell, Design, jobs
from triga_lab.reproduction.drawing import draw
from triga_lab.reproduction.results import Results
from triga_lab.tracking.record import Record


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_the_quick_preset_and_its_redrawing(tmp_path):
    command(tmp_path, "preset=quick", module="paper", TRIGA_LAB_OFFLINE="1", TRIGA_LAB_DATA="")
    folder = tmp_path / "outputs/paper-quick"
    for ending in ("pdf", "png", "csv"):
        assert len(list(folder.glob(f"figure?.{ending}"))) == 8
    claims = {(row["figure"], row["claim"]): row for row in read(folder / "claims.csv")}
    assert {row["verdict"] for row in claims.values()} == {"holds", "differs"}

    stored, costs = runs(tmp_path, "paper-quick"), {}
    for run in stored:
        params, solved = run.data.params, run.data.tags["status"] == "converged"
        if params["problem"] == "synthetic" and "rank" not in params and params["step_factor"] == "1.1":
            costs[params["algo"], int(params["n"])] = run.data.metrics["iterations"] if solved else np.inf
    wins = sum(costs["triga", n] < costs["nadtr", n] for n in range(5, 10))
    assert claims["7", "iterations: TRIGA wins"]["ours, s = 1/(1.1L)"] == f"{wins} of 5"

    before = (folder / "figure6.csv").read_text()
    shutil.rmtree(folder)
    command(tmp_path, "preset=quick", "redraw=true", "figures=6", module="paper")
    assert [path.name for path in folder.glob("*.png")] == ["figure6.png"]
    assert (folder / "figure6.csv").read_text() == before and len(runs(tmp_path, "paper-quick")) == len(
        stored
    )


@pytest.mark.slow
def test_a_copied_suite_with_missing_data(tmp_path):
    np.save(tmp_path / "mine.npy", deficient()[0])
    (tmp_path / "conf/experiment").mkdir(parents=True)
    suite = (CONF / "experiment/matrices.yaml").read_text().partition("data:")[0]
    (tmp_path / "conf/experiment/mine.yaml").write_text(suite + "data: mine.npy,HB/can_144,HB/ash292\n")
    arguments = ("--config-dir", "conf", "suites.matrices=mine", "figures=6", "jobs=1")
    done = command(tmp_path, *arguments, module="paper", code=1, TRIGA_LAB_DATA="")
    assert done.stderr.startswith("Missing data, left out of the figures: HB/can_144, HB/ash292")
    verdicts = {
        row["verdict"] for row in read(tmp_path / "outputs/paper/claims-6.csv") if row["figure"] == "6"
    }
    assert all(verdict.endswith("(suite incomplete)") for verdict in verdicts) and verdicts


@pytest.mark.slow
def test_the_full_design_is_the_papers():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = plain(compose("paper"))
        planned = jobs(Design.of(config), config)
    assert len(planned) == 8 + 2 * 13 + 38 * 2 * 13 + 40 * 4 + 12 * 4
    data = {job.setting.problem["data"] for cell, job in planned.items() if cell.suite == "matrices"}
    assert data == {row["matrix"] for row in MATRICES}


@pytest.fixture
def duel():
    """Five problems: one has no runs, nobody solves one, and NADTR fails on another."""
    design = Design([6], {}, 1.95, [1.1, 2.1])
    costs = [(10, 20), (40, 10), (10, None), (None, None)]
    records = {
        Cell("matrices", problem, solver): Record(
            "",
            "FINISHED",
            {},
            {"iterations": cost, "cpu_time": cost},
            {"status": "converged" if cost else "max_iter"},
        )
        for problem, row in enumerate(costs)
        for solver, cost in zip(design.solvers(6), row * 2, strict=True)
    }
    return Results(design, None, [*records, Cell("matrices", 4, design.solvers(6)[0])], records)


def test_measures_by_hand(duel):
    given = (duel, 1.1, "matrices", "iterations")
    assert measures.wins(*given, paper=0.6) == ("2 of 4 [of 3: 2 of 3]", True)
    assert measures.wins(*given, paper=0.9) == ("2 of 4 [of 3: 2 of 3]", False)
    assert measures.reach(*given, "TRIGA", 0.75, paper=1.8) == ("2.00 [of 3: 2.00]", True)
    assert measures.reach(*given, "TRIGA", 0.75, paper=0.15) == ("2.00 [of 3: 2.00]", False)
    assert measures.reach(*given, "NADTR", 0.9, paper=1.0) == (
        "never: 50% by t = 1.00 [of 3: never: 67% by t = 1.00]",
        False,
    )
    assert measures.lead(*given, paper=(0.05, 0.3)) == ("0% to 25% [of 3: 0% to 33%]", True)
    assert measures.solves_all(*given[:3]) == ("3 of 4 [of 3: 3 of 3]", False)


def test_a_partial_figure_says_so(duel):
    figure, _ = draw(6, duel, "")
    assert any("INCOMPLETE: only 4 of the suite's 5" in text.get_text() for text in figure.texts)
