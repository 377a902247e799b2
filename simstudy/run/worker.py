"""Start-up of a local worker process. It imports nothing heavy, so that it takes effect at once."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil

# Windows has only the first three, and only it has SIGBREAK.
_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOP_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def start_worker(parent: int) -> None:
    # Terminals and schedulers signal every process. The parent saves what is done, then ends its workers.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    die_with(parent)


def die_with(parent: int) -> None:
    """After kill -9 of the parent, loky's workers would otherwise live on."""

    def watch() -> None:
        # Not by getppid, which on Windows never changes, and may name a virtual environment's launcher.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
