"""How the MLflow UI is to show a sweep: its columns and charts, and its runs' names and colours."""

import itertools
import json
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from triga_lab.analysis.ranking import summary_keys
from triga_lab.engine.result import COSTS
from triga_lab.engine.trace import CRITERIA
from triga_lab.tracking.record import OUTER_GAP_SIZE, SWEEP, Record, metrics_of
from triga_lab.tracking.store import Store
from triga_lab.tracking.swept import swept_keys

COLOUR = "mlflow.runColor"
_RESULTS = ("relative_error", "iterations", "cpu_time")
# Okabe and Ito's palette, then Tol's muted one, for the 20 runs that the charts show at first.
_PALETTE = """#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #777777 #332288 #882255 #999933
#44AA99 #AA4499 #117733 #CC6677 #88CCEE #DDCC77 #663300 #EE3377 #BBBBBB #6F4CFF""".split()  # noqa: SIM905
_ROUNDED, _EVERY_DIGIT = 9, 24  # the letters of a number in a column


def view_of(runs: Sequence[Record], sweep: str | None, rounded: bool = False) -> dict[str, Any]:
    """As MLflow saves a view. `rounded` says whether its table will round numbers, or show every digit."""
    widths, (sections, charts) = _columns(runs, sweep, rounded), _charts(runs)
    blown_up = [run.run_id for run in runs if run.blew_up]
    return {
        "searchFilter": f"tags.`{SWEEP}{sweep}` != ''" if sweep else "",
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": widths,
        "runsHiddenMode": "FIRST_20_RUNS",
        # Beside one that grew to 1e300, every other curve would be flat.
        "runsVisibilityMap": dict.fromkeys(blown_up if len(blown_up) < len(runs) else [], False),
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }


def colours_of(runs: Sequence[Record]) -> dict[str, str]:
    """By the runs' ids, but for those that a user has coloured. A new run changes no other's colour."""
    ours = [run.run_id for run in reversed(runs) if run.notes.get(COLOUR, _PALETTE[0]) in _PALETTE]
    return dict(zip(ours, itertools.cycle(_PALETTE)))


def addresses(store: Store, shared_view: str = "") -> list[str]:
    """Of the experiment's charts and of its table, below the server's address."""
    page = f"#/experiments/{quote(store.experiment_id)}/runs?workflowType=machine_learning"
    charts, table = f"{page}&compareRunsMode=CHART", f"{page}&compareRunsMode=TABLE"
    if not shared_view:
        return [charts, table]
    return [f"{charts}&viewStateShareKey={shared_view}", f"{table}&viewStateShareKey={shared_view}-table"]


def save_view(store: Store, sweep: str | None) -> list[str]:
    """For a server without our front: keep the sweep's view in the store, and return its `addresses`."""
    runs, key = store.runs_of(sweep), f"triga_lab-{sweep}" if sweep else "triga_lab"
    colours = colours_of(runs)
    for run in runs[: len(_PALETTE)]:
        if run.run_id in colours and run.notes.get(COLOUR) != colours[run.run_id]:
            store.tag(run, {COLOUR: colours[run.run_id]})
    table = view_of(runs, sweep)
    charts = dict(table)
    if table["runsVisibilityMap"]:  # which a shared view cannot hold
        charts["searchFilter"] = " AND ".join(
            filter(None, [table["searchFilter"], "tags.status != 'diverged'"])
        )
    for name, view in ((key, charts), (f"{key}-table", table)):
        shared: dict[str, Any] = view | {"runsVisibilityMap": {}}
        store.mark(f"mlflow.sharedViewState.{name}", json.dumps(shared, separators=(",", ":")))
    return addresses(store, key)


def _columns(runs: Sequence[Record], sweep: str | None, rounded: bool) -> dict[str, int]:
    """Their widths in pixels, in their order. A whole experiment differs in many keys, so those come last."""

    def column(kind: str, key: str, letters: int) -> dict[str, int]:
        return {f"{kind}.`{key}`": min(44 + 7 * max(len(key), letters - 2), 300)}

    keys: dict[str, int] = {}
    for key in swept_keys(runs):
        keys |= column("params", key, max(len(run.params.get(key, "")) for run in runs))
    results = column("tags", "status", len("converged"))
    for key in (*(key for name in metrics_of(runs) for key in summary_keys(name)), *_RESULTS):
        short = rounded or key.endswith(("iterations", "_best_iteration"))
        results |= column("metrics", key, _ROUNDED if short else _EVERY_DIGIT)
    name = {"attributes.`Run Name`": 280}
    return name | (keys | results if sweep else results | keys)


def _charts(runs: Sequence[Record]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The sections, and the charts in them."""
    heading, criteria = "The four criteria", {"gap": "log"}
    if with_outer := [run for run in runs if run.has_outer]:
        known = any("outer_gap" in run.metrics for run in with_outer)
        criteria |= {OUTER_GAP_SIZE: "log"} if known else {"outer_value": "linear"}
        heading += ", and the outer objective"
    criteria |= dict.fromkeys(CRITERIA, "log")
    if any("value" in run.metrics and "gap" not in run.metrics and not run.blew_up for run in runs):
        criteria["value"] = "linear"
    by_heading = {
        "The runs' own metrics": [_line(name, _scale(name, runs)) for name in metrics_of(runs)],
        heading: [_line(name, scale) for name, scale in criteria.items()],
        "The cost": [{"type": "BAR", "metricKey": key} for key in ("iterations", "gradients")],
    }
    layout = {"display": True, "isReordered": False, "columns": 2, "cardHeight": 290}
    sections = [{"uuid": name, "name": name, **layout} for name, charts in by_heading.items() if charts]
    charts = [chart | {"metricSectionId": name} for name, group in by_heading.items() for chart in group]
    # MLflow adds bars for every other metric unless their chart was deleted, and labels 1e-7 as "0.00".
    others = {*COSTS, *_RESULTS, "value", "timing_repeats", *(key for run in runs for key in run.metrics)}
    others -= {chart["metricKey"] for chart in charts}
    charts += [{"type": "BAR", "metricKey": key, "deleted": True} for key in sorted(others)]
    return sections, [{"uuid": f"chart-{i}", **chart} for i, chart in enumerate(charts)]


def _scale(metric: str, runs: Sequence[Record]) -> str:
    having = [run for run in runs if metric in run.names("metrics")]
    positive = all((run.metric(summary_keys(metric)[1]) or 0) >= 0 for run in having)
    return "log" if positive and any(metric in run.names("logarithmic") for run in having) else "linear"


def _line(metric: str, scale: str) -> dict[str, Any]:
    return {
        "type": "LINE",
        "scaleType": scale,
        "xAxisScaleType": "log",
        "xAxisKey": "step",
        "displayPoints": False,
        "lineSmoothness": 0,  # without it, MLflow draws a moving average over the true curve
        "metricKey": metric,
        "selectedMetricKeys": [metric],
    }
