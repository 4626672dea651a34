"""A sweep as the command sees it: open the store, follow the jobs, gather their outcomes."""

import contextlib
import os
import secrets
import shutil
import sys
import time

from triga_lab.analysis.ranking import Ranking
from triga_lab.runs import stopping
from triga_lab.runs.identity import numerics_version
from triga_lab.runs.journal import Follower, Outcome
from triga_lab.runs.worker import Worker
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.store import open_store

VARIABLE = "TRIGA_LAB_SWEEP"  # workers inherit the sweep's name through the environment


def name_sweep() -> None:
    os.environ[VARIABLE] = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


class Sweep:
    def __init__(self, destination: Destination, total: int, view: Ranking | None = None):
        numerics_version()  # of the code as it was imported
        self.worker, self.total = Worker(destination, os.environ[VARIABLE]), total
        self.view = view or Ranking()
        stopping.wait_for_workers_of(self.worker.journal)
        self.store = open_store(destination)
        if left := pending.flush(self.store):
            print(f"Logged {len(left)} kept from an earlier command.", file=sys.stderr)
        self.store.begin(self.worker.sweep)
        self._follower = Follower(self.worker.journal, total)

    def finish(self) -> list[Outcome]:
        """The outcome of every job that ended, after a last attempt to log what is waiting."""
        outcomes = self._follower.close()
        shutil.rmtree(self.worker.journal, ignore_errors=True)
        with contextlib.suppress(Exception):  # the results stay where they are, and the summary says so
            pending.flush(self.store)
        for outcome in outcomes:
            identity = outcome.record.own("identity")
            if outcome.trouble and not pending.PendingResult(self.worker.destination, identity).waiting:
                with contextlib.suppress(Exception):
                    outcome.record, outcome.trouble = self.store.search("identity", identity)[0], ""
        return outcomes
