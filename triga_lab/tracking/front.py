"""MLflow's server, with `front.js` in its page and a few edits to its scripts as they are served.

Only these two files rely on the inside of MLflow's front end. On another version, an edit whose pattern is
not found is left out, and that part of the UI is MLflow's own. Nothing here writes to the store.
"""

import json
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from mlflow.server import app as flask_app
from mlflow.server.fastapi_app import app
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from triga_lab.errors import UsageError
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.naming import with_defaults
from triga_lab.tracking.serving import OPENED
from triga_lab.tracking.store import Store, open_store
from triga_lab.tracking.swept import swept_keys, swept_names
from triga_lab.tracking.view import COLOUR, addresses, colours_of, view_of

_BUILD, _SCRIPTS = Path(flask_app.static_folder), "static/js"
_FRESH = {"cache-control": "no-store"}  # or a plain MLflow on this port would get our edits
_DESCRIBED = 20  # sweeps, the newest, whose keys the menu shows
_ROUND = r"valueFormatter:[^,]{1,60}(?=,cellRendererSelector)"
_EDITS = {
    # The table shows 7.66e-8, and not the first digits of 7.66179816e-8.
    _ROUND: "valueFormatter:trigaLab.round",
    # An axis labels 1e-9 as such, and not as 0.
    r'tickformat:"f"': 'exponentformat:"power"',
    # A column of tags, such as the status, sorts.
    r"\.TAGS,(\w+)\),headerName:\1,": (
        r'\g<0>sortable:!0,headerComponentParams:{canonicalSortKey:"tags.`"+\1+"`"},'
    ),
    # An address that says neither, as that of the link "Runs", keeps to the charts or to the table.
    r'(\w+\.get\(\w+\))\|\|"TABLE"': r"trigaLab.mode(\1)",
    # The list beside the charts has room for what was swept.
    r"useState\)\(295\)": "useState)(380)",
}


@cache
def _store() -> Store:
    return open_store(Destination.of(json.loads(os.environ[OPENED])), create=False)


@cache
def _edited() -> dict[str, str]:
    """The scripts that an edit applies to, by name."""
    scripts = {}
    for path in (_BUILD / _SCRIPTS).glob("*.js"):
        original = text = path.read_text("utf-8")
        if re.search(r'compareRun|tickformat:"f"', text):
            for pattern, replacement in _EDITS.items():
                text = re.sub(pattern, replacement, text)
        if text != original:
            scripts[path.name] = text
    return scripts


def _view(request: Request) -> dict[str, Any]:
    """Of the sweep in the address, or else of the one that the command opened. "all" stands for all runs."""
    store, asked = _store(), request.query_params.get("sweep") or json.loads(os.environ[OPENED])["sweep"]
    sweep = None if asked == "all" else store.sweep_named(asked)
    runs, rounded = store.runs_of(sweep), any(_EDITS[_ROUND] in text for text in _edited().values())
    names = swept_names(runs) if sweep else {}
    return {
        "sweep": sweep or "all",
        "experiment": store.experiment_id,
        "address": addresses(store)[0],
        "state": view_of(runs, sweep, rounded),
        "tags": {"mlflow.runName": names, COLOUR: colours_of(runs)},
        "params": {run.run_id: left for run in runs if (left := _left_out(run.params))},
    }


def _left_out(params: dict[str, str]) -> list[dict[str, str]]:
    """Defaults that an earlier release did not store."""
    return [{"key": key, "value": value} for key, value in with_defaults(params).items() if key not in params]


@cache
def _description(sweep: str, count: int) -> str:
    """`count` makes a sweep that has grown be read again."""
    runs = _store().runs_of(sweep)
    if keys := swept_keys(runs):
        return f"{count} runs over {', '.join(keys):.80}"
    return runs[0].name if count == 1 else f"{count} runs"


def _sweeps(request: Request) -> Response:
    counts = enumerate(_store().sweeps().items())
    sweeps = [(name, _description(name, n) if i < _DESCRIBED else f"{n} runs") for i, (name, n) in counts]
    return JSONResponse({"sweeps": sweeps, "last": _store().sweep_named("last") if sweeps else ""})


def _page(request: Request) -> Response:
    try:
        view = json.dumps(_view(request)).replace("<", "\\u003c")  # names stay text
    except UsageError as error:
        return PlainTextResponse(f"error: {error}", 404)
    ours = Path(__file__).with_suffix(".js").read_text("utf-8")
    script = f"<script>window.trigaLab = {{ view: {view} }};\n{ours}</script>"
    page = (_BUILD / "index.html").read_text("utf-8").replace("</head>", f"{script}</head>", 1)
    return HTMLResponse(page, headers=_FRESH)


def _script(name: str) -> Route:
    response = Response(_edited()[name], headers=_FRESH, media_type="text/javascript")
    return Route(f"/static-files/{_SCRIPTS}/{name}", lambda request: response)


if OPENED in os.environ and (_BUILD / "index.html").exists():
    # As routes of MLflow's own app, they are behind its checks of the host and the origin.
    app.router.routes[:0] = [
        Route("/", _page),
        Route("/triga_lab/view", lambda request: JSONResponse(_view(request))),
        Route("/triga_lab/sweeps", _sweeps),
        *map(_script, _edited()),
    ]
