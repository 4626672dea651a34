"""A sweep as its command sees it: open the store, follow the workers' journal, gather their records."""

import contextlib
import json
import shutil
import sys
import threading
from collections import Counter
from pathlib import Path
from typing import Any

from tqdm import tqdm

from triga_lab.errors import printable
from triga_lab.runs.identity import numerics_version
from triga_lab.runs.worker import Worker
from triga_lab.tracking import pending
from triga_lab.tracking.record import Record
from triga_lab.tracking.store import open_store
from triga_lab.tracking.swept import swept_names


class Sweep:
    """It draws the one progress bar, from whatever processes the workers are in."""

    def __init__(self, worker: Worker, total: int):
        numerics_version()  # of the code as it was imported
        self.worker, self.total, self.store = worker, total, open_store(worker.destination)
        if left := pending.flush(self.store):
            print(f"Logged {len(left)} kept from an earlier command.", file=sys.stderr)
        self.reused: set[str] = set()  # the identities of runs that an earlier sweep finished
        self.refused: set[str] = set()  # and of those whose setting is invalid
        self.savings: dict[str, tuple[float, float]] = {}  # `Run.grid_saving`, by identity
        self._records: dict[int, Record] = {}
        self._read, self._troubled = Counter[Path](), False
        live = sys.stderr.isatty()  # a log file gets a line now and then
        pace = {"mininterval": 0.2, "delay": 1} if live else {"mininterval": 15, "delay": 5}
        self._bar = tqdm(total=total, unit="run", leave=not live, miniters=0, smoothing=0.05, **pace)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def finish(self) -> dict[int, Record]:
        """The record of each job that ended, by its number, after a last attempt to log what is waiting."""
        self._stop.set()
        self._thread.join()
        self._poll()
        self._bar.close()
        shutil.rmtree(self.worker.journal, ignore_errors=True)
        with contextlib.suppress(Exception):  # the results stay where they are, and the summary says so
            pending.flush(self.store)
        for number, record in self._records.items():
            identity = record.own("identity")
            if not record.run_id and not pending.PendingResult(self.worker.destination, identity).waiting:
                with contextlib.suppress(Exception):
                    self._records[number] = self.store.search("identity", identity)[0]
        if self.total > 1:
            with contextlib.suppress(Exception):  # without the store, they keep their plain names
                self._name_runs()
        return dict(sorted(self._records.items()))

    def _name_runs(self) -> None:
        """Only now is it known which keys varied. The store knows which runs a user has named meanwhile."""
        ours = {record.run_id for record in self._records.values()}
        stored = [run for run in self.store.runs_of(self.worker.sweep) if run.run_id in ours]
        names = swept_names(stored)
        self.store.rename(
            {run.run_id: names[run.run_id] for run in stored if names.get(run.run_id, run.name) != run.name}
        )
        for record in self._records.values():
            record.name = names.get(record.run_id, record.name)

    def _follow(self) -> None:
        while not self._stop.wait(0.25):
            self._poll()

    def _poll(self) -> None:
        before = len(self._records)
        for path in self.worker.journal.glob("*.jsonl"):
            with path.open("rb") as file:
                file.seek(self._read[path])
                fresh = file.read()
            whole = fresh[: fresh.rfind(b"\n") + 1]
            self._read[path] += len(whole)
            for line in whole.splitlines():
                with contextlib.suppress(json.JSONDecodeError):  # it is empty, or a full disk cut it
                    self._take(json.loads(line))
        self._bar.update(len(self._records) - before)

    def _take(self, event: dict[str, Any]) -> None:
        """What a worker is `doing` shows beside the bar, and what it `said` gets a line."""
        self._bar.set_postfix_str(printable(event.get("doing", "")), refresh=False)
        if "said" in event:
            self._bar.write(printable(event["said"]), sys.stderr)
        if "trouble" in event and not self._troubled:
            self._troubled = True
            self._bar.write(f"Cannot log to the store, so results are kept: {event['trouble']}", sys.stderr)
        if "record" in event:  # a requeued job reports again
            record = self._records[event["number"]] = Record(**event["record"])
            if event.get("reused"):
                self.reused.add(record.own("identity"))
            if event.get("refused"):
                self.refused.add(record.own("identity"))
            if "saving" in event:
                self.savings[record.own("identity")] = event["saving"]
