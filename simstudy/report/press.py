"""Makes PDF files in a second process, as embedding their fonts takes as long as all the rest of a report.

Run as a program, this is that process. It imports only Matplotlib, so it is ready before the first figure is.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self


class Press:
    def __init__(self, in_parallel: bool) -> None:
        self._queue, self._process = ThreadPoolExecutor(1), None
        if in_parallel:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
        self._queue.shutdown(cancel_futures=True)
        if self._process:
            with suppress(OSError, ValueError):
                self._process.communicate()

    def order(self, figure: object) -> "Future[bytes | None]":
        """In the current style. Without a second process the result is None, and the caller draws it."""
        import matplotlib

        style = {key: value for key, value in matplotlib.rcParams.copy().items() if key != "backend"}
        return self._queue.submit(self._exchange, pickle.dumps((figure, style)) if self._process else b"")

    def _exchange(self, job: bytes) -> bytes | None:
        if self._process and self._process.stdin and self._process.stdout:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                self._process.stdin.write(job)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            self._process.kill()
        return None


def _serve() -> None:
    gc.disable()
    warnings.simplefilter("ignore")
    import fontTools.subset  # noqa: F401
    import matplotlib.backends.backend_pdf

    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        job: tuple[Any, Any] = pickle.load(sys.stdin.buffer)
        buffer = io.BytesIO()
        with matplotlib.rc_context(job[1]):
            job[0].savefig(buffer, format="pdf", dpi=300, metadata={"CreationDate": None})
        pickle.dump(buffer.getvalue(), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
