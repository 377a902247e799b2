"""Start-up of a local worker process. It imports nothing heavy, so that it takes effect at once."""

import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress

import psutil

# Windows has only the first three, and only it has SIGBREAK.
_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOP_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def start_worker(parent: int, pool: int = 0) -> None:
    """`pool` is not read here. joblib keeps its workers for as long as these arguments stay the same."""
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


def serve() -> None:
    """Runs the tasks that `time_limit.py` sends. What users' code prints goes to the error stream."""
    start_worker(int(sys.argv[1]))
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    prepared = set()
    with suppress(EOFError, BrokenPipeError):
        while True:
            for code in (task := pickle.load(tasks)).own_code:
                if code.fingerprint not in prepared:
                    prepared.add(code.fingerprint)
                    with suppress(Exception, SystemExit):  # The call raises it again, and that is stored.
                        code.prepare()
            for record in task.records(send):
                send(record)
            send(True)
