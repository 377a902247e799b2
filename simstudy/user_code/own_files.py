"""Runs a user's file, and the user's files that it imports, apart from the modules that this process has.

Those may be older than the files, or changed in a notebook, or another folder's of the same name.
"""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from types import ModuleType

from simstudy.identity import digest
from simstudy.user_code.pickling import is_library, users_modules


class OwnFile:
    def __init__(self, path: Path, package: str, folders: tuple[Path, ...]) -> None:
        """`folders` are where the user's own imports are found."""
        self._folders, self._imported = folders, dict[str, ModuleType]()
        # A name of its own keeps a file called statistics.py from clashing with anything.
        self.module = ModuleType(f"own_{digest([str(path), path.read_bytes().hex()])}")
        self.module.__file__, self.module.__package__ = str(path), package
        self._imported[self.module.__name__] = self.module
        importlib.invalidate_caches()
        with self.in_place():
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(self.module))
        self._texts = self._read()

    def _read(self) -> list[bytes | None]:
        files = (Path(vars(each).get("__file__") or "") for each in self._imported.values())
        return [file.read_bytes() if file.is_file() else None for file in files]

    @property
    def is_edited(self) -> bool:
        return self._read() != self._texts

    def _modules_of_the_folders(self) -> dict[str, ModuleType]:
        """Returns the user's modules in this process that have the name of something in the folders."""
        return {name: module for name, module in users_modules().items() if self._is_in_the_folders(name)}

    def _is_in_the_folders(self, name: str) -> bool:
        top = name.partition(".")[0]
        return any((each / top).is_dir() or (each / f"{top}.py").is_file() for each in self._folders)

    @contextmanager
    def in_place(self) -> Iterator[list[ModuleType]]:
        """Puts its modules in the place of the process's own for a while, and gives them."""
        hidden, path = self._modules_of_the_folders(), sys.path[:]
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(self._imported)
        libraries = [each for each in path if is_library(Path(each))]
        sys.path[:] = dict.fromkeys([*libraries, *map(str, self._folders), *path])
        try:
            yield list(self._imported.values())
        finally:
            self._imported |= self._modules_of_the_folders()
            for name in self._imported:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            # An import inside a function needs the folders later, and any that the file itself has added.
            in_front = takewhile(lambda each: each not in libraries, sys.path)
            sys.path[:] = dict.fromkeys([*(in_front if libraries else ()), *path, *sys.path])
