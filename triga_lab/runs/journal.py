"""How jobs, in whatever process, tell the command what they are doing: one file of lines a process."""

import json
import os
import socket
import sys
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from triga_lab.errors import printable
from triga_lab.tracking.record import Record


@dataclass
class Outcome:
    """The end of a job. A record without a run id still waits to be logged, because of `trouble`."""

    number: int
    record: Record
    reused: bool = False
    invalid: bool = False  # its config was refused
    trouble: str = ""
    shortcut: tuple[float, float] = (0.0, 0.0)  # as `solving.shortcut` gives it


def report_outcome(folder: Path, outcome: Outcome) -> None:
    _append(folder, {"outcome": asdict(outcome)})


def tell(folder: Path, kind: str, text: str) -> None:
    """What is `doing` shows beside the bar. What is `said` gets a line."""
    _append(folder, {kind: text})


def _append(folder: Path, event: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{socket.gethostname()}-{os.getpid()}.jsonl").open("a") as file:
        file.write(json.dumps(event) + "\n")


class Follower:
    """Reads the journal as it grows, and draws the one progress bar."""

    def __init__(self, folder: Path, total: int):
        self._folder, self._read = folder, dict[Path, int]()
        self._outcomes: list[Outcome] = []
        live = sys.stderr.isatty()  # a log file gets a line now and then
        pace = {"mininterval": 0.2, "delay": 1} if live else {"mininterval": 15, "delay": 5}
        self._bar = tqdm(total=total, unit="run", leave=not live, miniters=0, smoothing=0.05, **pace)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> list[Outcome]:
        """Stop, and return the outcomes in the order of the jobs."""
        self._stop.set()
        self._thread.join()
        self._poll()
        self._bar.close()
        latest = {outcome.number: outcome for outcome in self._outcomes}  # a requeued job reports again
        return [latest[number] for number in sorted(latest)]

    def _follow(self) -> None:
        while not self._stop.wait(0.25):
            self._poll()

    def _poll(self) -> None:
        before = len(self._outcomes)
        for path in self._folder.glob("*.jsonl"):
            with path.open("rb") as file:
                file.seek(self._read.get(path, 0))
                fresh = file.read()
            whole = fresh[: fresh.rfind(b"\n") + 1]
            self._read[path] = self._read.get(path, 0) + len(whole)
            for line in whole.splitlines():
                self._take(json.loads(line))
        self._bar.update(len(self._outcomes) - before)

    def _take(self, event: dict[str, Any]) -> None:
        self._bar.set_postfix_str(printable(event.get("doing", "")), refresh=False)
        if said := event.get("said"):
            self._bar.write(printable(said), sys.stderr)
        if fields := event.get("outcome"):
            outcome = Outcome(**fields | {"record": Record(**fields["record"])})
            if outcome.trouble and not any(earlier.trouble for earlier in self._outcomes):
                self._bar.write(
                    f"Cannot log to the store, so results are kept: {outcome.trouble}", sys.stderr
                )
            self._outcomes.append(outcome)
