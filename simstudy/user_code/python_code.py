"""Users' own methods and generators: found by name, and shipped to workers by value."""

import importlib
import inspect
import os
import random
import sys
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import psutil

from simstudy.identity import digest
from simstudy.user_code.fingerprint import fingerprint, own_files

#: When each of the user's imported files was last changed, as of its import.
_imported: dict[str, float] = {}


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
        return _unpack(self.payload)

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
        _unpack(self.payload)

    def check(self, count: int, offered: Iterable[str], options: dict[str, Any]) -> None:
        """Raises TypeError if `call` would not fit the function's signature."""
        function = self.function
        inspect.signature(function).bind(
            *range(count), **_asked_for(function, dict.fromkeys(offered)) | options
        )


_unpack: Callable[[bytes], Callable[..., Any]] = cache(cloudpickle.loads)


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
            _forget_edited(fingerprint(found[0], name, folders)[1])
            module = _from_file(found[0], found[0].read_bytes(), package, folders)
        else:
            module = importlib.import_module(where)
            folders = _installed_in(module)
        function = getattr(module, name)
        payload = cloudpickle.dumps(function)
        path = Path(getattr(module, "__file__", None) or "")
        mark, files = fingerprint(path, name, folders) if path.suffix == ".py" else (digest(reference), [])
    except (Exception, SystemExit) as error:  # Whatever the user's file raises as it is imported.
        raise ValueError(f"cannot load {reference} ({type(error).__name__}: {error}).") from error
    if not callable(function):
        raise ValueError(f"{reference} is not a function.")
    root = Path(os.path.commonpath([file.parent for file in files] or [Path()]))
    return OwnCode(
        mark, payload, sources={file.relative_to(root).as_posix(): file.read_bytes() for file in files}
    )


def _forget_edited(files: list[Path]) -> None:
    """Makes Python import the user's files again if any has changed, or old code would get the new hash."""
    started, is_edited = psutil.Process().create_time(), False
    for file in files:
        changed = file.stat().st_mtime
        is_edited |= changed > _imported.get(str(file), started)
        _imported[str(file)] = changed
    if is_edited:
        _from_file.cache_clear()
        importlib.invalidate_caches()
        for name, module in list(sys.modules.items()):
            if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in set(map(str, files)):
                del sys.modules[name]


def _installed_in(module: ModuleType) -> tuple[Path, ...]:
    """The folder of the module's top package, and the folder that holds that."""
    top = sys.modules[module.__name__.partition(".")[0]]
    places = [Path(place) for place in getattr(top, "__path__", None) or [getattr(top, "__file__", "")]]
    return (*filter(Path.is_dir, places), *(place.parent for place in places))


@cache
def _from_file(path: Path, source: bytes, package: str, folders: tuple[Path, ...]) -> ModuleType:
    sys.path.extend(folder for folder in map(str, folders) if folder not in sys.path)
    # A name of its own keeps a file called statistics.py from clashing with anything.
    module = ModuleType(f"own_{digest([str(path), source.hex()])}")
    module.__file__, module.__package__ = str(path), package
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    # Workers on other machines cannot import the user's files, so these travel inside the pickle.
    for name, other in list(sys.modules.items()):
        if other is module or any(
            str(file) == vars(other).get("__file__") for file in own_files(name, folders)
        ):
            cloudpickle.register_pickle_by_value(other)
    return module
