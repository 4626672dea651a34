"""How jobs, in whatever process, tell the command what they are doing: one file of lines a process."""

import json
import os
import socket
import sys
import threading
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from triga_lab.solver.progress import Progress
from triga_lab.tracking.record import Record


@dataclass
class Outcome:
    """The end of a job. A record without a run id still waits to be logged, because of `trouble`."""

    number: int
    record: Record
    reused: bool = False
    invalid: bool = False  # its config was refused
    trouble: str = ""


def report_outcome(folder: Path, outcome: Outcome) -> None:
    _append(folder, {"outcome": asdict(outcome)})


def progress_reporter(folder: Path, name: str) -> Progress:
    last = time.monotonic()

    def report(done: int, budget: int) -> None:
        nonlocal last
        if time.monotonic() - last > 1:
            last = time.monotonic()
            _append(folder, {"doing": f"{name}: {done:,}/{budget:,}"})

    return report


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
        return sorted(self._outcomes, key=lambda outcome: outcome.number)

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
        self._bar.set_postfix_str(event.get("doing", ""), refresh=False)
        if fields := event.get("outcome"):
            outcome = Outcome(**fields | {"record": Record(**fields["record"])})
            if outcome.trouble and not any(earlier.trouble for earlier in self._outcomes):
                self._bar.write(
                    f"Cannot log to the store, so results are kept: {outcome.trouble}", sys.stderr
                )
            self._outcomes.append(outcome)
