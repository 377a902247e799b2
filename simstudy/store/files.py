"""Writing that is safe on cluster file systems: no appends and no locks."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

_Result = TypeVar("_Result")


def write_whole(path: Path, content: bytes | str, once: bool = False) -> None:
    with whole_file(path, once) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def whole_file(path: Path, once: bool = False) -> Iterator[BinaryIO]:
    """The file appears complete or not at all, whenever the process dies. `once` never replaces one."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if once:
            # Unlike a rename, a link never replaces. Where there are no links, a rename has to do.
            with suppress(OSError):
                os.link(temporary, path)
        if not (once and path.exists()):
            patiently(lambda: temporary.replace(path))
    except OSError as error:
        raise OSError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def patiently(action: Callable[[], _Result]) -> _Result:
    """Windows refuses to replace or delete a file while a reader, or a virus scanner, has it open."""
    for pause in (0.01, 0.05, 0.2, 0.5, 1.0):
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def remove(path: Path) -> None:
    patiently(lambda: path.unlink(missing_ok=True))


def sync_folder(folder: Path) -> None:
    """Makes earlier renames durable, before the files that they replace are deleted."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
