"""What MLflow needs of the process: settings that a command keeps, and a library function takes back."""

import contextlib
import logging
import os
import threading
import warnings
from collections.abc import Iterator

# MLflow reports usage and fetches a catalogue of models by default, and retries a dead server for minutes.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_ONE_THREAD = threading.RLock()  # or one would take back the settings that another still needs


def configure_command() -> None:
    """For the rest of a process that is ours, and for its children. The user's own variables prevail."""
    for name, value in (_DEFAULTS | {"MLFLOW_LOGGING_LEVEL": "ERROR"}).items():
        os.environ.setdefault(name, value)
    logging.getLogger("alembic").setLevel(logging.ERROR)


@contextlib.contextmanager
def temporarily_configured() -> Iterator[None]:
    """For one call in the caller's process, which gets back its variables, loggers and warning filters."""
    with _ONE_THREAD, warnings.catch_warnings(), _quiet_logging():
        added = {name: value for name, value in _DEFAULTS.items() if name not in os.environ}
        os.environ.update(added)
        try:
            yield
        finally:
            for name in added:
                os.environ.pop(name, None)


@contextlib.contextmanager
def _quiet_logging() -> Iterator[None]:
    """Hide MLflow's notices, and undo what its import and its migrations do to the loggers that exist."""
    manager = logging.root.manager
    before = [
        (logger, logger.level, logger.handlers[:], logger.propagate, logger.disabled)
        for logger in (logging.root, *manager.loggerDict.values())
        if isinstance(logger, logging.Logger)
    ]
    threshold = manager.disable
    logging.disable(max(threshold, logging.INFO))
    try:
        yield
    finally:
        for logger, *state in before:
            logger.level, logger.handlers, logger.propagate, logger.disabled = state  # type: ignore[assignment]
        logging.disable(threshold)  # which also clears what the loggers remember of their levels
