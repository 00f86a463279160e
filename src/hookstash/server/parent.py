"""Keeps a server that a test started from outliving it."""

import os
import signal
import threading
from contextlib import suppress


def stop_with_parent() -> None:
    """Shut down when the parent writes to our stdin or ends, however that happens."""
    parent, gone = os.getppid(), threading.Event()

    def read() -> None:
        with suppress(OSError):
            os.read(0, 1)
        gone.set()

    def watch() -> None:
        # The parent's forks hold the pipe open too, so its closing is not enough.
        while not gone.wait(0.5) and os.getppid() == parent:
            pass
        signal.raise_signal(signal.SIGTERM)

    for job in (read, watch):
        threading.Thread(target=job, daemon=True).start()
