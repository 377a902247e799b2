"""One R process for each Python process, started when first needed.

A request and its reply are files in R's own temporary folder. A line on R's input announces a request,
and a marked line on its output the reply, so users' code may print what it likes.
"""

import atexit
import os
import shutil
import subprocess
import sys
import uuid
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from simstudy.user_code.r_values import decode, encode

_ENVIRONMENT = {
    # Threads would let the last bits of a sum depend on their number.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # The order of a factor's levels decides the sign of its effect.
    **dict.fromkeys(("LC_COLLATE", "LC_TIME", "LC_MESSAGES", "LC_MONETARY"), "C"),
    "LANGUAGE": "en",
}
# A busy R would not notice that this process was killed. The guard's input closes then, and it ends R.
_GUARD = """
import os, signal, sys
for name in ("SIGHUP", "SIGTERM", "SIGUSR1", "SIGUSR2"):
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
sys.stdin.read()
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class RError(Exception):
    """What R's `stop` said."""


class RWarning(UserWarning):
    """What R's `warning` said."""


class RCrash(Exception):
    """R ended without an answer."""


class _Process:
    def __init__(self) -> None:
        if (program := shutil.which("Rscript")) is None:
            raise RError("R is needed, and Rscript is not on the PATH. Install R, or leave the function out")
        self._mark = uuid.uuid4().hex
        self._folder: Path | None = None
        self._r = subprocess.Popen(
            [program, str(Path(__file__).with_name("r_worker.R")), self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={name: value for name, value in os.environ.items() if name != "LC_ALL"} | _ENVIRONMENT,
            # Ctrl-C must not reach R, or it would be stored as that fit's failure.
            start_new_session=True,
        )
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(self._r.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def ask(self, request: bytes) -> dict[str, Any]:
        assert self._r.stdin is not None
        folder = self._folder = self._folder or self._await()
        (folder / "request").write_bytes(request)
        self._r.stdin.write(b"\n")
        self._r.stdin.flush()
        self._await()
        with (folder / "reply").open("rb") as file:
            reply = decode(file)
        for name in ("request", "reply"):
            (folder / name).unlink()
        return reply

    def _await(self) -> Path:
        assert self._r.stdout is not None
        last: deque[str] = deque(maxlen=40)
        for line in self._r.stdout:
            if (text := os.fsdecode(line).strip()).startswith(self._mark):
                return Path(text.removeprefix(self._mark))
            if text:
                last.append(text)
        said = [text for text in last if "*** caught" in text] or list(last)[-3:]
        raise RCrash(f"R ended with status {self._r.wait()}. {' '.join(said)}".strip())

    def end(self) -> None:
        for process in (self._guard, self._r):
            process.kill()
            with suppress(OSError, subprocess.TimeoutExpired):
                process.communicate(timeout=1)
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


#: By the id of the Python process, as a forked one must not share its parent's.
_running: dict[int, _Process] = {}


def ask_r(request: dict[str, Any]) -> Any:
    """A crash is tried once more in a new process, so that what ran there before decides nothing."""
    encoded = encode(request)
    try:
        reply = _ask(encoded)
    except (RCrash, OSError):
        reply = _ask(encoded)
    for text in reply["warnings"]:
        warnings.warn(" ".join(text.split()), RWarning, stacklevel=2)
    if "error" in reply:
        raise RError(" ".join(reply["error"][0].split()))
    return reply["value"]


def _ask(request: bytes) -> dict[str, Any]:
    if os.getpid() not in _running:
        _running[os.getpid()] = _Process()
    try:
        return _running[os.getpid()].ask(request)
    except BaseException:  # After an interruption too, R's next answer would be to the wrong question.
        end_r()
        raise


@atexit.register
def end_r() -> None:
    if process := _running.pop(os.getpid(), None):
        process.end()
