"""Fits under a time limit. They run in a process of their own, as only a process can always be stopped."""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import psutil

from simstudy.fit.methods import Method
from simstudy.fit.replication import Record, Task

CRASHED = "The worker process died each time that it ran this fit."
_START = "from simstudy.run.worker import serve; serve()"


class _Process:
    """Takes a task. Sends a method as it starts each fit, a record as it ends one, and at last True."""

    def __init__(self) -> None:
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        self.messages = queue.SimpleQueue[Any]()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self.messages.put(pickle.load(pipe))
        self.messages.put(False)

    def send(self, task: Task) -> None:
        assert self._child.stdin is not None
        with suppress(OSError):
            self._child.stdin.write(pickle.dumps(task))
            self._child.stdin.flush()

    def end(self) -> None:
        """Also ends what it started, such as R."""
        with suppress(psutil.Error):
            for process in [child := psutil.Process(self._child.pid), *child.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.kill()
        self._child.wait()
        with suppress(OSError):
            self._child.stdin and self._child.stdin.close()


_kept: list[_Process] = []


@atexit.register
def end_process() -> None:
    while _kept:
        _kept.pop().end()


def records_in_time(task: Task, starting: Callable[[Method | None], None]) -> Iterator[Record]:
    """As `task.records`. A fit that kills the process is tried once more."""
    left, crashed = task.methods, None
    while left:
        if not _kept:
            _kept.append(_Process())
        process, limit, in_generator = _kept[0], None, True
        try:
            process.send(replace(task, methods=left))
            # The clock starts with the first message, so that loading Python, R and code is no fit's time.
            while not isinstance(message := process.messages.get(timeout=limit), bool):
                if isinstance(message, Record):
                    left = left[1:]
                    yield message
                else:
                    limit, in_generator = task.time_limit, message is None
                    starting(message)
        except queue.Empty:
            message = None
        except BaseException:
            end_process()
            raise
        if message is True:
            return
        end_process()
        lost = replace(task, methods=left if in_generator else left[:1])
        if message is None:
            what = "The generator" if in_generator else "The fit"
            yield from lost.failed(
                "timeout", f"{what} was stopped at time_limit={limit:g} seconds.", limit=limit
            )
        elif crashed != len(left):
            crashed = len(left)
            continue
        else:
            yield from lost.failed("crashed", CRASHED)
        left = left[len(lost.methods) :]
