"""Saving finished records as a run goes."""

import tempfile
import threading
import time
from collections import deque
from pathlib import Path

from simstudy.fit.replication import Record
from simstudy.store.folder import Store, write_results
from simstudy.store.parquet import tabulate

_MOST_RECORDS_PER_FILE = 50_000


def interval(elapsed: float) -> float:
    """Seconds to the next checkpoint: little is at risk early, and a long run leaves few files."""
    return min(max(elapsed / 10.0, 1.0), 60.0)


class Checkpoints:
    """Saves from a thread, so that finished work never waits for a slow fit."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._unsaved: deque[Record] = deque()
        self._saving, self._closed = threading.Lock(), threading.Event()
        self._error: Exception | None = None
        self.saved = 0
        threading.Thread(target=self._keep_saving, daemon=True).start()

    def add(self, records: list[Record]) -> None:
        self._unsaved.extend(records)
        if self._error is not None:
            raise self._error

    def _keep_saving(self) -> None:
        started = time.monotonic()
        while not self._closed.wait(interval(time.monotonic() - started)):
            self.save()

    def save(self) -> None:
        with self._saving:
            while records := [
                self._unsaved.popleft() for _ in range(min(len(self._unsaved), _MOST_RECORDS_PER_FILE))
            ]:
                try:
                    self._store.add(tabulate(records))
                except Exception as error:  # Raised in the main thread, by `add` or `close`.
                    self._error = error
                    self._unsaved.extend(records)
                    return
                self.saved += len(records)

    def close(self) -> None:
        self._closed.set()
        self.save()
        if self._unsaved:
            raise OSError(f"{self._error} {self._rescue()} Then run the same command again to go on.")

    def _rescue(self) -> str:
        count = f"{len(self._unsaved):,} finished fits"
        try:
            path = write_results(
                Path(tempfile.mkdtemp(prefix="simstudy-rescue-")), tabulate(list(self._unsaved))
            )
        except OSError:
            return f"Earlier results are safe, but {count} could not be saved anywhere. Make room."
        return (
            f"{count} are saved in {path} instead. Make room, and move that file into {self._store.results}."
        )
