"""A hash of a function that is in no file: its bytecode, and the functions and values that it uses."""

import dis
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
from joblib.hashing import NumpyHasher

from simstudy.identity import digest
from simstudy.user_code.fingerprint import imported_code
from simstudy.user_code.pickling import CachedFunction, global_random_state, is_library, is_the_users, pickled


def live_fingerprint(function: Callable[..., Any]) -> str:
    described, (code, _) = _described(function, []), imported_inside(function)
    return digest([described, code] if code else described)


def imported_inside(function: Callable[..., Any]) -> tuple[list[str], list[Path]]:
    """Returns `imported_code` for the import statements inside the functions that it reaches."""
    bodies = (each.__code__ for each in functions_reached(function) if isinstance(each, FunctionType))
    folders = [path for path in map(Path, sys.path) if not is_library(path.resolve())]
    return imported_code({name for body in bodies for name in _imports(body)}, folders)


def _imports(code: CodeType) -> Iterator[str]:
    """Yields the name of each module that the code's import statements may run, packages included."""
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and (module := step.argval):
            yield from accumulate(module.split("."), "{}.{}".format)
        elif step.opname == "IMPORT_FROM" and module:
            yield f"{module}.{step.argval}"
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _imports(inner)


def functions_reached(function: Callable[..., Any]) -> list[Any]:
    """Returns the user's functions and classes that it depends on, itself first."""
    _described(function, reached := list[Any]())
    return reached


def _used(space: dict[str, Any], names: list[str], opened: tuple[ModuleType, ...] = ()) -> dict[str, Any]:
    """Returns the values that code with these names can read, also as attributes of the user's modules.

    All of such a module's functions and classes count, as code may look one up by a name that it is given.
    """
    used = {name: space[name] for name in names if name in space}
    if opened:
        used |= {name: each for name, each in space.items() if _is_own_code(each)}
    for name, value in used.items():
        if isinstance(value, ModuleType) and is_the_users(value) and value not in opened:
            used[name] = _used(vars(value), names, (*opened, value))
    return used


def _is_own_code(value: Any) -> bool:
    return isinstance(value, FunctionType | CachedFunction | type) and is_the_users(value)


def _described(value: Any, reached: list[Any]) -> Any:
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, partial):
        return _described([value.func, value.args, value.keywords], reached)
    if isinstance(value, MethodType):
        return _described([value.__func__, value.__self__], reached)
    if isinstance(value, list | tuple):
        return [_described(item, reached) for item in value]
    if isinstance(value, dict):
        return [[repr(key), _described(item, reached)] for key, item in value.items()]
    if isinstance(value, FunctionType | type):
        if value in reached or not is_the_users(value):
            return value.__qualname__
        reached.append(value)
        if isinstance(value, type):
            own = {
                name: each
                for name, each in vars(value).items()
                if name[:2] != "__" or inspect.isfunction(each)
            }
            return _described([own, value.__bases__], reached)
        used = _used(value.__globals__, _names(value.__code__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [
            _code(value.__code__),
            _described([used, cells, value.__defaults__, value.__kwdefaults__], reached),
        ]
    if inner := getattr(value, "__wrapped__", None) or getattr(value, "fget", None):
        return _described(inner, reached)
    if is_the_users(type(value)) and hasattr(value, "__dict__"):
        return _described([type(value), vars(value)], reached)
    with suppress(Exception):
        return _Hasher().hash(value)
    with suppress(Exception):  # Plain pickling refuses an object that holds a lambda.
        return joblib.hash(pickled(value, ()))
    # It cannot be sent to a worker, so no result depends on it.
    return type(value).__name__


class _Hasher(NumpyHasher):
    """Leaves out the state of the global random generator, which every call seeds anew."""

    def save(self, value: Any) -> None:
        super().save(None if value is global_random_state() else value)


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return sorted({*code.co_names, *inner})


def _code(code: CodeType) -> list[Any]:
    constants = [_code(each) if isinstance(each, CodeType) else joblib.hash(each) for each in code.co_consts]
    return [code.co_code.hex(), code.co_names, code.co_varnames, constants]
