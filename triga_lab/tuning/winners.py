"""Each method's best trial, what to know about it, and a config that runs it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from triga_lab.analysis.ranking import STOPPING_RULE
from triga_lab.analysis.tuning import in_order
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.record import OUTER_GAP_SIZE
from triga_lab.tuning.plan import Method, Plan, Values
from triga_lab.tuning.space import Interval

# The metric that shows how near a run came to solving its problem, where that is not the criterion.
_NEARNESS = {STOPPING_RULE: "gradient_norm", "distance": "relative_error", "outer_gap": OUTER_GAP_SIZE}
_HEAD = "# @package _global_\n# The best setting of each method, from python -m triga_lab.tune.\n"


@dataclass(frozen=True)
class Search:
    """`standings` has the columns of `in_order`, and a row for each trial, the winner's first.

    `statuses` has those of each trial's runs.
    """

    method: Method
    standings: Any
    statuses: dict[int, set[str]]
    notes: tuple[str, ...] = ()

    @property
    def winner(self) -> Values:
        return self.method.trials[int(self.standings["trial"].iloc[0])]

    @property
    def failed(self) -> list[int]:
        """The trials that raised an error on some problem."""
        return [trial for trial, own in self.statuses.items() if "failed" in own]


def search_of(method: Method, runs: Any, judge: Judge) -> Search:
    """`runs` are rows of the judge's frame, with the columns `method` and `trial`."""
    runs = runs[(runs["method"] == method.name) & (runs["left_out"] == "")]
    standings = in_order(runs, "trial")
    statuses = {trial: set(own) for trial, own in runs.groupby("trial")["status"]}
    if standings["placed"].iloc[0] or not method.space:
        return Search(method, standings, statuses)
    metric = _NEARNESS.get(judge.ranking.criterion, judge.ranking.criterion)
    last = runs.reindex(columns=[metric])[metric] * (-1 if judge.higher_is_better else 1)
    last = last.mask(last.isna() | (runs["status"] == "diverged"), math.inf)
    standings["far"] = standings["trial"].map(last.groupby(runs["trial"]).median())
    standings = standings.sort_values(["failed", "far", "trial"])
    if runs["solved"].any() and not judge.ranking.by_value:
        note = f"The cost of {method.name} was not counted, so the trial that solved most problems wins."
    elif math.isinf(standings["far"].iloc[0]):
        note = f"Every trial of {method.name} diverged or failed on half of the problems or more."
    else:
        note = f"No trial of {method.name} solved a problem, so the nearest wins, by its median {metric}."
    return Search(method, standings, statuses, (note,))


def failures(search: Search) -> Iterator[str]:
    """A note if trials raised an error, with the likely cause."""
    method = search.method
    if not search.failed:
        return
    said = f"{len(search.failed)} of the {len(method.trials)} trials of {method.name} failed with an error."
    for key, one in method.space.items():
        takes_fractions = isinstance(one, Interval) and not one.integer
        if takes_fractions and type(method.default[key]) is int and 0 not in search.failed:
            said += f" If {key} must be a whole number, as its default is, add `integer: true` to its range."
    yield said


def edges(search: Search, plan: Plan) -> Iterator[str]:
    """A note on each of the winner's values that is at the edge of its range."""
    method = search.method
    if sum(own != {"failed"} for own in search.statuses.values()) < 2:  # the winner beat nothing
        return
    settings = [method.default | trial for trial in method.trials]
    for key, best in (method.default | search.winner).items():
        interval, tried = method.space[key], [one[key] for one in settings if type(one[key]) in (int, float)]
        if not isinstance(interval, Interval) or (end := interval.edge(best, tried)) is None:
            continue
        side = "lower" if end == interval.low else "upper"
        place = f"at the {side} edge of" if interval.low <= best <= interval.high else "outside"
        free = plan.allows(method, {key: interval.beyond(end)})
        advice = "A wider range may do better." if free else f"The method allows nothing beyond {end:g}."
        yield f"{method.name}'s best {key}={best:g} is {place} its range, {interval}. {advice}"


def write_winners(searches: Sequence[Search], folder: Path) -> None:
    """So that `--config-dir <folder> +tuned=winners` runs them on any problems."""

    def entry(search: Search) -> dict[str, Any]:
        method = search.method
        pairs = [word.partition("=") for word in (*method.choices, *method.overrides(search.winner))]
        numbers = {key: value for key, value in search.winner.items() if type(value) in (int, float)}
        return {key: numbers.get(key, text) for key, _, text in pairs}

    config = {"hydra": {"mode": "MULTIRUN", "sweeper": {"solvers": list(map(entry, searches))}}}
    (folder / "tuned").mkdir(parents=True, exist_ok=True)
    (folder / "tuned/winners.yaml").write_text(_HEAD + yaml.safe_dump(config, sort_keys=False), "utf-8")
