"""Which fit each worker has in hand, so that a stopped run can name them."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_MOST_NAMED = 20
_in_hand = [""]


def note(folder: Path | None, words: str) -> None:
    """Local workers leave it in a `folder`. A Dask worker is asked, by `in_hand`. No words means idle."""
    _in_hand[0] = words and f"{time.time()} {words}"
    if folder is not None:
        with suppress(OSError):
            (folder / str(os.getpid())).write_text(_in_hand[0], encoding="utf-8")


def in_hand() -> str:
    return _in_hand[0]


def notes_in(folder: Path) -> list[str]:
    return [path.read_text(encoding="utf-8") for path in folder.iterdir()]


def describe(notes: Iterable[str]) -> str:
    """Returns lines for the user, with the longest-running fit first."""
    pairs = sorted(
        (float(began), words) for began, _, words in (each.partition(" ") for each in notes if each)
    )
    lines = [f"  {words}, for {max(time.time() - began, 0):.0f} s" for began, words in pairs[:_MOST_NAMED]]
    return (
        "\n".join(["", "These were running:", *lines, "If one never ends, set time_limit."]) if lines else ""
    )
