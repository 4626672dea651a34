"""MLflow's server with one more page, which sets two of the browser's preferences and moves on.

Without them a first visit opens a chat panel over a quarter of the window, and a run opens in the GenAI view.
"""

from typing import Any

from mlflow.server.fastapi_app import app as mlflow_app

_PAGE = b"""<!doctype html><title>triga_lab</title><script>
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
location.replace("./" + location.hash);
</script>"""


class _Front:
    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http" or scope["path"] != "/start":
            await mlflow_app(scope, receive, send)
            return
        await send(
            {"type": "http.response.start", "status": 200, "headers": [(b"content-type", b"text/html")]}
        )
        await send({"type": "http.response.body", "body": _PAGE})


app = _Front()
