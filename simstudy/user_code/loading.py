"""From a reference to the user's code: in a Python file, in an R file, or alive in this process."""

import inspect
import textwrap
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from simstudy.user_code.live_fingerprint import (
    functions_reached,
    imported_inside,
    live_fingerprint,
    users_modules,
)
from simstudy.user_code.python_code import OwnCode, load_own
from simstudy.user_code.r_code import is_r, load_r

_LIVE = "<session>"
_live: dict[str, OwnCode] = {}


def load_code(reference: str, home: Path) -> OwnCode:
    if not reference.startswith(_LIVE):
        return (load_r if is_r(reference) else load_own)(reference, home)
    if reference not in _live:
        raise ValueError(f"{reference} was in no file. Give the function to simstudy.run_study again.")
    return _live[reference]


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
    reference = f"{_LIVE}:{name or name_of(function)}"
    files = imported_inside(function)[1]
    sources = {file.name: file.read_bytes() for file in files} | _source(function)
    _live[reference] = OwnCode(mark, _pickled(function), sources=sources)
    return reference


def _in_a_file(function: Callable[..., Any], home: Path) -> str | None:
    # Not by sys.modules, which forgets a file that was written since this process began.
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


def _pickled(function: Callable[..., Any]) -> bytes:
    """The user's modules go with it as this process has them, since their files may have been edited."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in users_modules() if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(f"{name_of(function)} cannot be sent to a worker ({error}).") from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _source(function: Callable[..., Any]) -> dict[str, bytes]:
    texts = []
    for each in functions_reached(function):
        with suppress(OSError, TypeError):
            texts.append(textwrap.dedent(inspect.getsource(each)))
    return {"session.py": "\n\n".join(texts).encode()} if texts else {}
