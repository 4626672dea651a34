"""How a command and its workers end when they are told to."""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from functools import cache
from typing import Any

_VARIABLE = "TRIGA_LAB_COMMAND"  # its host and process, which workers inherit


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is treated as Ctrl-C is."""


def listen() -> None:
    """In the command's own process."""
    os.environ[_VARIABLE] = f"{socket.gethostname()} {os.getpid()}"
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    signal.signal(signal.SIGTERM, _terminate)
    sys.unraisablehook = _keep_interrupts


def _terminate(*_: Any) -> None:
    raise Terminated


def _keep_interrupts(unraisable: Any) -> None:
    """Python drops an exception in a finaliser, and MLflow runs many. A signal that met one is sent again."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        number = signal.SIGTERM if unraisable.exc_type is Terminated else signal.SIGINT
        threading.Timer(0.02, _thread.interrupt_main, [number]).start()
    else:
        sys.__unraisablehook__(unraisable)


@cache
def end_with_the_command() -> None:
    """In a worker. A job on a cluster outlives the command that submitted it."""
    host, _, process = os.environ.get(_VARIABLE, "").partition(" ")
    submitted = "SUBMITIT_EXECUTOR" in os.environ and "SUBMITIT_LOCAL_JOB_ID" not in os.environ
    if host != socket.gethostname() or int(process) == os.getpid() or submitted or os.name != "posix":
        return

    def watch() -> None:
        while _alive(int(process)):
            time.sleep(0.5)
        os._exit(143)

    threading.Thread(target=watch, daemon=True).start()


def _alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True
