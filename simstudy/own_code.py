"""Users' own methods and generators: found by name, fingerprinted, and shipped to workers by value."""

import ast
import importlib
import inspect
import random
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simstudy.identity import digest

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(frozen=True)
class OwnCode:
    #: Changes with the code that the function can reach, but not with comments or layout.
    fingerprint: str
    payload: bytes

    def call(
        self,
        *arguments: object,
        stream: np.random.Generator,
        offered: dict[str, object],
        options: dict[str, Any],
    ) -> Any:
        """Passes all the options, and of what is `offered` only what the function asks for by name."""
        function = _unpack(self.payload)
        # Code that draws from the global generators, or calls a library that does, stays reproducible.
        np.random.seed(seed := int(stream.integers(2**32)))  # noqa: NPY002
        random.seed(seed)
        return function(*arguments, **_asked_for(function, offered) | options)

    def check(self, count: int, offered: Iterable[str], options: dict[str, Any]) -> None:
        """Raises TypeError if `call` would not fit the function's signature."""
        function = _unpack(self.payload)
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
    try:
        module = (
            _from_file(found[0], found[0].read_bytes(), home) if found else importlib.import_module(where)
        )
        function = getattr(module, name)
        payload = cloudpickle.dumps(function)
    except (Exception, SystemExit) as error:  # Whatever the user's file raises as it is imported.
        raise ValueError(f"cannot load {reference} ({type(error).__name__}: {error}).") from error
    if not callable(function):
        raise ValueError(f"{reference} is not a function.")
    path = Path(getattr(module, "__file__", None) or "")
    code = _reachable_code(path, name, {path}) if path.suffix == ".py" else [reference]
    return OwnCode(digest([name, code]), payload)


@cache
def _from_file(path: Path, source: bytes, home: Path) -> ModuleType:
    folders = [str(path.parent), str(home.resolve()), str(Path.cwd())]
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    # A name of its own keeps a file called statistics.py from clashing with anything.
    module = ModuleType(f"own_{digest([str(path), source.hex()])}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    # Workers on other machines cannot import the user's files, so these travel inside the pickle.
    for name, other in list(sys.modules.items()):
        beside = _module_file(path.parent, name)
        if other is module or (beside and str(beside) == vars(other).get("__file__") and not _is_ours(name)):
            cloudpickle.register_pickle_by_value(other)
    return module


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in ("simstudy", "fmcure_core")


def _module_file(folder: Path, module: str) -> Path | None:
    stem = module.replace(".", "/")
    return next((path for end in (".py", "/__init__.py") if (path := folder / (stem + end)).is_file()), None)


def _reachable_code(path: Path, name: str | None, seen: set[Path]) -> list[str]:
    """The statements that `name` depends on, or all of them, and the neighbouring files that they import."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    statements = [node for node in tree.body if not ast.unparse(node).startswith("if __name__ ==")]
    kept, needed = statements, {name}
    while name is not None:
        kept = [node for node in statements if (bound := _binds(node)) is None or bound & needed]
        used = {each.id for node in kept for each in ast.walk(node) if isinstance(each, ast.Name)}
        if used <= needed:
            break
        needed |= used
    code = [ast.unparse(node) for node in kept]
    for module in sorted({module for node in kept for each in ast.walk(node) for module in _imports(each)}):
        if not _is_ours(module) and (file := _module_file(path.parent, module)) and file not in seen:
            seen.add(file)
            code += _reachable_code(file, None, seen)
    return code


def _binds(node: ast.stmt) -> set[str] | None:
    """The names that a statement sets, or None if it might change anything."""
    if isinstance(node, _DEFINITIONS):
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
        return {alias.asname or alias.name.partition(".")[0] for alias in node.names}
    if isinstance(node, ast.Assign) and all(isinstance(target, ast.Name) for target in node.targets):
        return {ast.unparse(target) for target in node.targets}
    return None


def _imports(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom) and node.module:
        return [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
