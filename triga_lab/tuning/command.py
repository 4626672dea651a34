"""Run the trials, pick the winners, run them on the held-out problems, and report."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from triga_lab import arguments
from triga_lab.analysis.ranking import RELATIVE, Ranking
from triga_lab.cli import packs, sweeper
from triga_lab.cli.command import check_config_folders, checking, command, task_overrides
from triga_lab.errors import UsageError, printable
from triga_lab.reporting.files import write_report
from triga_lab.reporting.summary import account
from triga_lab.reporting.tables import counted
from triga_lab.runs.worker import Worker
from triga_lab.tracking.destination import quoted
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.record import FINISHED
from triga_lab.tuning import tables
from triga_lab.tuning.plan import Plan, spelled
from triga_lab.tuning.winners import Search, edges, failures, search_of, write_winners

_SHOWING = {"--cfg", "-c", "--info", "-i"}  # Hydra's options that go without -m


class _Round(NamedTuple):
    """A sweep that has ended. `runs` has a row of the judge's frame for each job."""

    worker: Worker
    judge: Judge
    runs: Any
    sound: bool  # no run failed


def main() -> None:
    # Hydra would look for a key such as algo.alpha in the default method, and so does not get to see it.
    typed = list(sys.argv)
    hidden = [word for word in typed[1:] if word.startswith("algo.")]
    mode = ["-m"] if _SHOWING.isdisjoint(typed) else []
    sys.argv[1:] = [*mode, *(word for word in typed[1:] if word not in hidden)]

    def task(config: Any) -> None:
        sys.argv[:] = typed
        tune(config, [*task_overrides(config.hydra), *hidden])

    packs.name_sweep()
    sweeper.register()
    command(task, "tune")


def tune(config: Any, words: Sequence[str]) -> None:
    check_config_folders()
    with checking():
        ranking = Ranking.of(config)
        if config.overlays is not None:
            arguments.integer("overlays", config.overlays)
        plan = Plan(config, words)
        _check_ranking(ranking, plan)
    tuning, held_out = counted(len(plan.tuning), "problem"), counted(len(plan.held_out), "problem")

    print(f"Trials on {tuning}, with {held_out} held out.", flush=True)
    trials = [
        (method.overrides(values), {"method": method.name, "trial": number})
        for method in plan.methods
        for number, values in enumerate(method.trials)
    ]
    first = _run(config, ranking, plan.tuning, trials, plan.typed)
    searches = [search_of(method, first.runs, first.judge) for method in plan.methods]

    print("The winners and the defaults on what was held out.", flush=True)
    pairs = [
        (search.method.overrides(values), {"method": search.method.name, "tuned": tuned})
        for search in searches
        for tuned, values in ((True, search.winner), (False, {}))
    ]
    second = _run(config, first.judge.ranking, plan.held_out, pairs)
    _report(config, plan, searches, first, second)
    if not (first.sound and second.sound):
        raise SystemExit(1)


def _check_ranking(ranking: Ranking, plan: Plan) -> None:
    """What could not be judged is refused before it is run."""
    if ranking.against == "time" and any(job.timing is not True for job in plan.jobs):
        raise ValueError("against=time needs timing=true")
    blind = all(job.setting.reference is False and job.setting.min_value is None for job in plan.jobs)
    if ranking.criterion in RELATIVE and blind:
        raise ValueError(
            f"criterion={ranking.criterion} needs x*, which these runs do not seek. "
            "Give reference=true, or question=none to judge by the truth or the stopping rule"
        )
    if ranking.accuracy is not None and any(job.setting.trace == "ends" for job in plan.jobs):
        raise ValueError("trace=ends does not show when a run came within the accuracy: leave it out")


def _run(
    config: Any,
    ranking: Ranking,
    problems: Sequence[Sequence[str]],
    solvers: Sequence[tuple[list[str], dict[str, Any]]],
    typed: Sequence[str] = (),
) -> _Round:
    """One sweep of each solver on each problem. A solver is its overrides, and the columns that name it."""
    jobs = [[*problem, *overrides] for problem in problems for overrides, _ in solvers]
    sweep = sweeper.run_sweep(config, jobs, typed)
    records = list(sweep.finish().values())
    distinct = {run.own("identity"): run for run in records}  # a winner may be the default
    sound = account(sweep, list(distinct.values()), ranking)
    if len(records) < len(jobs) or not all(run.run_id for run in records):
        raise UsageError("some runs are not in the store, so none is judged. The same command does the rest.")
    if not any(run.state == FINISHED for run in records):
        raise UsageError("every run failed, so there is nothing to compare")
    judge = Judge(sweep.store, ranking, list(distinct.values()))
    row = {identity: number for number, identity in enumerate(distinct)}
    runs = judge.frame.loc[[row[run.own("identity")] for run in records]].reset_index(drop=True)
    runs = runs.assign(**{key: [names[key] for _, names in solvers] * len(problems) for key in solvers[0][1]})
    for name, reasons in runs.groupby("method")["left_out"]:
        if all(reasons):
            raise UsageError(
                f"no run of {name} can be judged, because {reasons.iloc[0]}. "
                "Give another criterion, or question=none to judge by the stopping rule."
            )
    return _Round(sweep.worker, judge, runs, sound)


def _report(config: Any, plan: Plan, searches: Sequence[Search], first: _Round, second: _Round) -> None:
    judge, folder = second.judge, second.worker.destination.output_dir / "tuning" / second.worker.sweep
    table = tables.comparison(searches, second.runs, judge)
    caption = tables.caption(table, plan, searches, first.judge, judge)
    is_default = judge.frame["run_id"].isin(second.runs["run_id"][~second.runs["tuned"]])
    judge.frame["solver"] += is_default.map({True: " (default)", False: " (tuned)"})
    notes = list(plan.notes)
    for search in searches:
        notes += [*failures(search), *search.notes, *edges(search, plan)]
    notes += [
        f"{method.name} was searched over {'; '.join(f'{key} {one}' for key, one in method.space.items())}."
        for method in plan.methods
        if method.space
    ]
    said = write_report(
        judge, folder, "held-out problems", overlays=config.overlays, notes=notes, tuned=(table, caption)
    )
    write_winners(searches, folder / "conf")
    tables.split_table(plan).write_csv(folder / "split.csv")
    tables.trial_table(searches, first.judge).write_csv(folder / "trials.csv")

    here = Path(os.path.relpath(folder))
    print("", said, "", caption[0], table.text(), *caption[1:], "", sep="\n")
    print(printable(f"This table: {here / 'tuned.tex'}"))
    print(printable(f"The report: {here / 'index.html'}"))
    print(printable(f"Run the winners on all problems: {_command(config, plan, here / 'conf')}"))
    print(judge.store.directions())


def _command(config: Any, plan: Plan, folder: Path) -> str:
    """It runs the winners as they were tuned. Hydra takes one --config-dir, so the user's is searched."""
    hydra = config.hydra
    own = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    places = ",".join(map(quoted, [*map(os.path.relpath, own), *hydra.searchpath]))
    words = ["--config-dir", str(folder), "+tuned=winners"]
    if places:
        words.append(f"hydra.searchpath=[{places}]")
    keys = {"question": hydra.runtime.choices["question"], "against": config.against, "timing": config.timing}
    given = {word.partition("=")[0] for word in plan.typed}
    words += [f"{key}={spelled(value)}" for key, value in keys.items() if key not in given]
    return shlex.join(["python", "-m", "triga_lab.run", *words, *plan.problem_words])
