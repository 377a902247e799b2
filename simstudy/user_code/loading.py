"""From a reference to the user's code: in a Python file, in an R file, or alive in this process."""

import inspect
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from simstudy.user_code.live_fingerprint import functions_reached, imported_inside, live_fingerprint
from simstudy.user_code.pickling import users_modules
from simstudy.user_code.python_code import OwnCode, forget_files, load_own, payload_of
from simstudy.user_code.r_code import is_r, load_r

_LIVE = "<session>"


class LiveReference(str):
    """The name under which a plan has a function that is in no file. It holds that function too."""

    function: Callable[..., Any]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)

    @cached_property
    def code(self) -> OwnCode:
        function = self.function
        try:
            payload = payload_of(function, users_modules().values())
        except Exception as error:
            raise ValueError(f"{name_of(function)} cannot be sent to a worker ({error}).") from error
        sources = {file.name: file.read_bytes() for file in imported_inside(function)[1]}
        return OwnCode(live_fingerprint(function), payload, sources=sources | _source(function))


#: The latest of each name. A study's settings pass through YAML, which keeps only the text.
_live: dict[str, LiveReference] = {}


def load_code(reference: str, home: Path) -> OwnCode:
    if not reference.startswith(_LIVE):
        return (load_r if is_r(reference) else load_own)(reference, home)
    if isinstance(reference, LiveReference):
        return reference.code
    if reference not in _live:
        raise ValueError(f"{reference} was in no file. Give the function to simstudy.run_study again.")
    return _live[reference].code


@contextmanager
def loading_afresh() -> Iterator[None]:
    """Keeps the files and folders of one study from reaching the next in the same process."""
    path = sys.path[:]
    forget_files()
    try:
        yield
    finally:
        sys.path[:] = path


def name_of(function: Callable[..., Any]) -> str:
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__)


def reference_to(function: Callable[..., Any], home: Path = Path(), name: str | None = None) -> str:
    """Returns "file.py:function" if loading that gives this very code, and otherwise keeps the function."""
    mark = live_fingerprint(function)
    with suppress(ValueError):
        if (reference := _in_a_file(function, home)) and live_fingerprint(
            load_own(reference, home).function
        ) == mark:
            return reference
    live = LiveReference(f"{_LIVE}:{name or name_of(function)}")
    live.function, _live[live] = function, live
    return live


def _in_a_file(function: Callable[..., Any], home: Path) -> str | None:
    # The function's own globals name its file: a user's file that we have loaded is not in sys.modules.
    module = getattr(inspect.unwrap(function), "__globals__", {})
    path = Path(module.get("__file__") or "").resolve()
    if path.suffix != ".py" or module.get(name_of(function)) is not function:
        return None
    # Loading a script runs it, and it would then run its study.
    if module["__name__"] == "__main__" and b"if __name__ ==" not in path.read_bytes():
        return None
    if "site-packages" in path.parts:
        return f"{module['__name__']}:{name_of(function)}"
    where = path.relative_to(home.resolve()) if path.is_relative_to(home.resolve()) else path
    return f"{where.as_posix()}:{name_of(function)}"


def _source(function: Callable[..., Any]) -> dict[str, bytes]:
    texts = []
    for each in functions_reached(function):
        with suppress(OSError, TypeError):
            texts.append(textwrap.dedent(inspect.getsource(each)))
    return {"session.py": "\n\n".join(texts).encode()} if texts else {}
