"""How a command and its workers end when they are told to. A long run is first given time to checkpoint."""

import _thread
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any

from triga_lab.cli import streams
from triga_lab.runs.live import Interrupts

_VARIABLE = "TRIGA_LAB_COMMAND"  # its host and process, which workers inherit
_GRACE = 15.0  # seconds
_HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none
_journals: list[Path] = []  # of the command's sweep


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is treated as Ctrl-C is."""

    number: Any = signal.SIGTERM


class HungUp(Terminated):
    """SIGHUP, from a closed terminal or a dropped connection."""

    number = _HANGUP


def number_of(interrupt: BaseException) -> signal.Signals:
    """The signal that an interrupt stands for."""
    return interrupt.number if isinstance(interrupt, Terminated) else signal.SIGINT


def _heeded() -> list[signal.Signals]:
    """The signals that end a run. SIGHUP is none of them where it is ignored, as under `nohup`."""
    hangup = [_HANGUP] if _HANGUP and signal.getsignal(_HANGUP) is not signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *hangup]


def under_submitit() -> bool:
    return "SUBMITIT_EXECUTOR" in os.environ


def submitted() -> bool:
    """Whether this is a job on a cluster, which outlives the command that submitted it."""
    return under_submitit() and "SUBMITIT_LOCAL_JOB_ID" not in os.environ


def listen() -> None:
    """In the command's own process."""
    os.environ[_VARIABLE] = f"{socket.gethostname()} {os.getpid()}"
    streams.guard()
    take_interrupts()


def take_interrupts() -> None:
    for number in _heeded():
        signal.signal(number, _interrupt)
    sys.unraisablehook = _keep_interrupts


def wait_for_workers_of(journal: Path) -> None:
    _journals.append(journal)


def _interrupt(number: int, _: Any) -> None:
    if number == _HANGUP:
        signal.signal(number, signal.SIG_IGN)  # the shell sends one, and the terminal another
    while _journals:
        journal, deadline = _journals.pop(), time.monotonic() + _GRACE
        with contextlib.suppress(OSError):
            (journal / "stop").touch()
        while time.monotonic() < deadline and any(
            _alive(int(path.suffix[1:])) for path in journal.glob("busy.*")
        ):
            time.sleep(0.02)
    raise {signal.SIGTERM: Terminated, _HANGUP: HungUp}.get(signal.Signals(number), KeyboardInterrupt)


def _keep_interrupts(unraisable: Any) -> None:
    """Python drops an exception in a finaliser, and MLflow runs many. A signal that met one is sent again."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        if (number := number_of(unraisable.exc_value)) == _HANGUP:
            signal.signal(number, _interrupt)
        threading.Timer(0.02, _thread.interrupt_main, [number]).start()
    else:
        sys.__unraisablehook__(unraisable)


class Signals(Interrupts):
    """From `defer` to `release`, a signal only sets `asked`. A second one, or a long wait, lets it through.

    SIGUSR2 is how submitit hears that a job's time is nearly up.
    """

    def __init__(self, journal: Path):
        super().__init__(journal)
        _follow_the_command()
        self._busy = journal / f"busy.{os.getpid()}"
        self._before: dict[int, Any] = {}
        self._number = 0
        self._timer = threading.Timer(_GRACE, lambda: _thread.interrupt_main(signal.Signals(self._number)))

    def defer(self) -> None:
        if self._before or threading.current_thread() is not threading.main_thread():
            return
        for number in (*_heeded(), *([signal.SIGUSR2] if under_submitit() else [])):
            self._before[number] = signal.signal(number, self._note)
        if not submitted():
            with contextlib.suppress(OSError):  # a full disk
                self.journal.mkdir(parents=True, exist_ok=True)
                self._busy.touch()

    @property
    def asked(self) -> bool:
        return bool(self._number) or (not submitted() and (self.journal / "stop").exists())

    def release(self) -> None:
        self._timer.cancel()
        if self._before:
            self._busy.unlink(missing_ok=True)
        while self._before:
            signal.signal(*self._before.popitem())
        number, self._number = self._number, 0
        if number:
            signal.raise_signal(number)
            raise Terminated

    def _note(self, number: int, _: Any) -> None:
        if self._number and not submitted() and number != _HANGUP:  # schedulers and terminals send several
            self.release()
        elif not self._number:
            self._number, self._timer.daemon = number, True
            self._timer.start()


@cache
def _follow_the_command() -> None:
    """A worker leaves a hang-up to its command, and ends if that is killed outright."""
    host, _, process = os.environ.get(_VARIABLE, "").partition(" ")
    if host != socket.gethostname() or int(process) == os.getpid() or submitted() or os.name != "posix":
        return
    streams.guard()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # if one worker died of it, joblib would kill the rest

    def watch() -> None:
        while _alive(int(process)):
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE / 3)
        os._exit(143)

    threading.Thread(target=watch, daemon=True).start()


def _alive(process: int) -> bool:
    if os.name != "posix":  # where the probe below would end it
        return True
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True
