"""A script that runs a command, and ends all of that command's processes when its own input is closed.

The input closes however the parent ends, also by SIGKILL. Start the script in a session of its own.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

_GRACE = 5  # seconds between SIGTERM and SIGKILL


def supervise(words: list[str]) -> None:
    child = subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    over = threading.Event()

    def end_after(wait: Callable[[], object]) -> None:
        wait()
        over.set()

    for wait in (child.wait, lambda: os.read(0, 1)):
        threading.Thread(target=end_after, args=[wait], daemon=True).start()
    # The output ends only when the last process that holds it has ended.
    relay = threading.Thread(target=shutil.copyfileobj, args=[child.stdout, sys.stdout.buffer], daemon=True)
    relay.start()
    over.wait()
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(child.pid)], capture_output=True, check=False)
        relay.join(_GRACE)
        return
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(os.getpid(), signal.SIGTERM)
    relay.join(_GRACE)
    try:
        sys.stdout.buffer.flush()
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    supervise(sys.argv[1:])
