"""Users' own methods and generators: found by name, and shipped to workers by value."""

import importlib
import inspect
import os
import random
import sys
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simstudy.identity import digest
from simstudy.user_code.fingerprint import fingerprint
from simstudy.user_code.own_files import OwnFile
from simstudy.user_code.pickling import pickled

_files: dict[tuple[Path, str, tuple[Path, ...]], OwnFile] = {}
#: By their payloads.
_functions: dict[bytes, Callable[..., Any]] = {}


@dataclass(frozen=True)
class OwnCode:
    #: Changes with the code that the function can reach, but not with comments or layout.
    fingerprint: str
    payload: bytes
    #: The text of its files, by name, and the versions of what it runs on. They are kept with the results.
    sources: dict[str, bytes] = field(default_factory=dict, kw_only=True)
    versions: dict[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def function(self) -> Callable[..., Any]:
        if self.payload not in _functions:
            _functions[self.payload] = cloudpickle.loads(self.payload)
        return _functions[self.payload]

    def call(
        self,
        *arguments: object,
        stream: np.random.Generator,
        offered: dict[str, object],
        options: dict[str, Any],
    ) -> Any:
        """Passes all the options, and of what is `offered` only what the function asks for by name."""
        function = self.function
        # Code that draws from the global generators, or calls a library that does, stays reproducible.
        np.random.seed(seed := int(stream.integers(2**32)))  # noqa: NPY002
        random.seed(seed)
        # Copies, so that code that edits what it is given changes no other call's results.
        arguments, keywords = deepcopy((arguments, _asked_for(function, offered) | options))
        return function(*arguments, **keywords)

    def prepare(self) -> None:
        """Loads the code and what it imports, which would otherwise be part of its first call's time."""
        self.function  # noqa: B018

    def check(self, count: int, offered: Iterable[str], options: dict[str, Any]) -> None:
        """Raises TypeError if `call` would not fit the function's signature."""
        function = self.function
        inspect.signature(function).bind(
            *range(count), **_asked_for(function, dict.fromkeys(offered)) | options
        )


def payload_of(function: Callable[..., Any], modules: Iterable[ModuleType]) -> bytes:
    """Returns `pickled`, and keeps the function. To unpickle it here would overwrite its classes' methods."""
    _functions[payload := pickled(function, modules)] = function
    return payload


def _asked_for(function: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: value for name, value in offered.items() if name in parameters}


def load_own(reference: str, home: Path) -> OwnCode:
    """`reference` is file.py:function, module:function or module.function."""
    where, _, name = reference.rpartition(":" if ":" in reference else ".")
    if not where or not name.isidentifier():
        raise ValueError(f"{reference!r} must name a function, as in my_study.py:my_function.")
    relative = where if where.endswith(".py") else where.replace(".", "/") + ".py"
    found = [path.resolve() for folder in (home, Path()) if (path := folder / relative).is_file()]
    if not found and where.endswith(".py"):
        raise ValueError(f"there is no file {where} in {home.resolve()}.")
    package = "" if where.endswith(".py") else where.rpartition(".")[0]
    try:
        if found:
            # Usually one folder three times, and each is searched for every module that is loaded.
            folders = tuple(dict.fromkeys((found[0].parent, home.resolve(), Path.cwd())))
            module = (file := _own_file(found[0], package, folders)).module
            with file.in_place() as modules:
                payload = payload_of(function := getattr(module, name), modules)
        else:
            module = importlib.import_module(where)
            folders = _installed_in(module)
            payload = payload_of(function := getattr(module, name), ())
        path = Path(getattr(module, "__file__", None) or "")
        mark, files = fingerprint(path, name, folders) if path.suffix == ".py" else (digest(reference), [])
    except (Exception, SystemExit) as error:  # Whatever the user's file raises as it is imported.
        raise ValueError(f"cannot load {reference} ({type(error).__name__}: {error}).") from error
    if not callable(function):
        raise ValueError(f"{reference} is not a function.")
    root = Path(os.path.commonpath([each.parent for each in files] or [Path()]))
    return OwnCode(
        mark, payload, sources={each.relative_to(root).as_posix(): each.read_bytes() for each in files}
    )


def _own_file(path: Path, package: str, folders: tuple[Path, ...]) -> OwnFile:
    if (key := (path, package, folders)) not in _files or _files[key].is_edited:
        _files[key] = OwnFile(*key)
    return _files[key]


def forget_files() -> None:
    """Makes each file run again when it is next named, as the data that it reads may have changed."""
    _files.clear()
    _functions.clear()


def _installed_in(module: ModuleType) -> tuple[Path, ...]:
    """The folder of the module's top package, and the folder that holds that."""
    top = sys.modules[module.__name__.partition(".")[0]]
    places = [Path(place) for place in getattr(top, "__path__", None) or [getattr(top, "__file__", "")]]
    return (*filter(Path.is_dir, places), *(place.parent for place in places))
