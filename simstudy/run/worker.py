"""Start-up of a local worker process. It imports nothing heavy, so that it takes effect at once."""

import os
import signal
import threading
import time

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)]


def start_worker(parent: int) -> None:
    # Terminals and schedulers signal every process. The parent saves what is done, then ends its workers.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    die_with(parent)


def die_with(parent: int) -> None:
    """After kill -9 of the parent, loky's workers would otherwise live on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
