"""Users' functions as bytes that hold their own modules too, since a worker may lack those files."""

import io
import sys
import sysconfig
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

_PROJECT = ("simstudy", "simstudy_conf", "fmcure_core")
_STANDARD = sysconfig.get_path("stdlib")
CachedFunction = type(cache(len))


def is_library(path: Path) -> bool:
    return str(path).startswith(_STANDARD) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _place_of(module: object) -> str:
    """Returns its file; or its folder, if it is a package with no __init__.py."""
    space = getattr(module, "__dict__", {})
    return space.get("__file__") or next(iter(space.get("__path__", ())), "")


def is_the_users(value: Any) -> bool:
    """Returns whether a module, a class or a function is neither this project's nor a library's."""
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    if name.partition(".")[0] in _PROJECT:
        return False
    place = _place_of(value if isinstance(value, ModuleType) else sys.modules.get(name))
    if name == "__main__" or place:
        return name == "__main__" or not is_library(Path(place))
    return name.partition(".")[0] not in sys.stdlib_module_names


def users_modules() -> dict[str, ModuleType]:
    """Returns the user's Python files and packages that have been imported, by name."""
    return {
        name: module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and name == module.__name__ != "__main__"
        and is_the_users(module)
        and (place := _place_of(module))
        and (place.endswith(".py") or Path(place).is_dir())
    }


def global_random_state() -> np.random.RandomState:
    """Returns the generator behind np.random's functions, which SciPy's distributions also hold."""
    return np.random.mtrand._rand


def pickled(function: object, modules: Iterable[ModuleType]) -> bytes:
    """Returns the function's bytes. What it uses of `modules` is in them, as this process has it."""
    modules, registered = list(modules), cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(buffer := io.BytesIO(), modules).dump(function)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, modules: list[ModuleType], is_trial: bool = False) -> None:
        super().__init__(file)
        self._modules, self._is_trial = modules, is_trial

    def reducer_override(self, value: Any) -> Any:
        if value is global_random_state():
            # A copy would not be seeded for each call, and every worker would draw the same numbers.
            return global_random_state, ()
        if isinstance(value, CachedFunction) and is_the_users(value):
            return _cached_again, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType) and value in self._modules:
            # The contents come after the module itself, as a package and its files hold each other.
            return ModuleType, (value.__name__,), None if self._is_trial else self._contents(value)
        return super().reducer_override(value)

    def _contents(self, module: ModuleType) -> dict[str, Any]:
        """Leaves out what cannot be sent, such as a connection. A fit that needs it fails, and names it."""
        contents = {}
        for name, value in vars(module).items():
            try:
                _Pickler(io.BytesIO(), self._modules, is_trial=True).dump(value)
            except Exception:
                continue
            contents[name] = value
        return {name: value for name, value in contents.items() if name != "__builtins__"}


def _cached_again(function: Callable[..., Any], settings: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**settings)(function)
