"""A saved view for the MLflow UI: the columns, the charts and the colours that suit our runs."""

import json
from urllib.parse import quote

from triga_lab.analysis.ranking import summary_keys
from triga_lab.engine.trace import CRITERIA
from triga_lab.tracking.record import OUTER_GAP_SIZE, PREFIX, metrics_of
from triga_lab.tracking.store import Store

_BARS = ("relative_error", "iterations", "cpu_time")
_COLUMNS = ("tags.`status`", "tags.`rounded_error`", *(f"metrics.`{key}`" for key in _BARS))
_COLOUR = "mlflow.runColor"
# Okabe and Ito's palette, then Tol's muted one, for the 20 runs that the charts show at first.
_PALETTE = """#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #777777 #332288 #882255 #999933
#44AA99 #AA4499 #117733 #CC6677 #88CCEE #DDCC77 #663300 #EE3377 #BBBBBB #6F4CFF""".split()  # noqa: SIM905


def _line(metric: str, scale: str, section: str) -> dict[str, object]:
    return {
        "type": "LINE",
        "scaleType": scale,
        "xAxisScaleType": "log",
        "xAxisKey": "step",
        "displayPoints": False,
        "lineSmoothness": 0,  # without it, MLflow draws a moving average over the true curve
        "metricSectionId": section,
        "metricKey": metric,
        "selectedMetricKeys": [metric],
    }


def save_view(store: Store, sweep: str | None) -> tuple[str, str]:
    """Returns the addresses, below the server's, of the view as a table and as charts."""
    runs = store.runs_of(sweep)
    for run, colour in zip(runs, _PALETTE, strict=False):
        present = run.notes.get(_COLOUR)
        chosen_by_user = present is not None and present not in _PALETTE
        if present != colour and not chosen_by_user:
            store.tag(run, {_COLOUR: colour})

    outer, heading = dict[str, str](), "The four criteria"
    if aiming := [run for run in runs if run.has_outer]:
        known = any("outer_gap" in run.metrics for run in aiming)
        outer = {OUTER_GAP_SIZE: "log"} if known else {"outer_value": "linear"}
        heading += ", and the outer objective"
    own, scales = metrics_of(runs), {"gap": "log"} | outer | dict.fromkeys(CRITERIA, "log")
    for name in own:
        having = [run for run in runs if name in run.names("metrics")]
        positive = all((run.metric(summary_keys(name)[1]) or 0) >= 0 for run in having)
        scales[name] = (
            "log" if positive and any(name in run.names("logarithmic") for run in having) else "linear"
        )
    charts = [_line(name, scale, "own" if name in own else "criteria") for name, scale in scales.items()]
    charts += [{"type": "BAR", "metricSectionId": "results", "metricKey": key} for key in _BARS]
    sections = {"own": ("The runs' own metrics", 2)} if own else {}
    sections |= {"criteria": (heading, 2), "results": ("At the end", 3)}
    view = {
        "searchFilter": f"tags.`{PREFIX}sweep.{sweep}` != ''" if sweep else "",
        "selectedColumns": [*_COLUMNS, *(f"metrics.`{key}`" for name in own for key in summary_keys(name))],
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunCharts": [
            chart | {"uuid": f"chart-{i}", "isGenerated": False, "deleted": False}
            for i, chart in enumerate(charts)
        ],
        "compareRunSections": [
            {
                "uuid": key,
                "name": name,
                "display": True,
                "isReordered": False,
                "columns": columns,
                "cardHeight": 290,
            }
            for key, (name, columns) in sections.items()
        ],
        "isAccordionReordered": True,
    }
    store.mark("mlflow.sharedViewState.triga_lab", json.dumps(view, separators=(",", ":")))
    table = f"#/experiments/{quote(store.experiment_id)}/runs?viewStateShareKey=triga_lab"
    table += "&workflowType=machine_learning"
    return table, f"{table}&compareRunsMode=CHART"
