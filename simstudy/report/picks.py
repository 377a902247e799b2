"""Which scenarios and methods a figure shows, and the parts that all figures share."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from fmcure_core.shared import plain
from simstudy.fit.cell import Cell
from simstudy.fit.methods import BUILT_IN, table_order
from simstudy.summarise.summary import Summary

Item = TypeVar("Item")
MOST_METHODS = 8


class Drawing(NamedTuple):
    figure: Figure
    caption: str


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """All of them, or evenly spaced ones from the first to the last."""
    return [
        items[place] for place in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]


def picks(summary: Summary, figure: str, most: int) -> tuple[list[Cell], list[str]]:
    """What the latest config's `figures` asks for, where it matches anything."""
    wanted = summary.contents.plans[-1].config["figures"][figure]
    stored = [(cell, method) for cell in summary.cells for method in summary.contents.fits[cell.key]]
    matching = [(cell, method) for cell, method in stored if cell.matches(wanted, method)] if wanted else []
    most *= 3 if matching and set(wanted) != {"method"} else 1
    cells = spread(list(dict.fromkeys(cell for cell, _ in matching or stored)), most)
    return cells, sorted({method for cell, method in matching or stored if cell in cells}, key=table_order)


def selects(method: str) -> bool:
    return not (method in BUILT_IN and method.endswith(("_oracle", "_full")))


def wrapped(text: str, width: int) -> str:
    return plain(textwrap.fill(text, width))


def finish(figure: Figure, summary: Summary, caption: str, shown: Sequence[Cell] | None = None) -> Drawing:
    if summary.partial:
        figure.suptitle(summary.partial, color="#B00020")
    if shown is not None and len(shown) < len(summary.cells):
        caption += (
            f" {len(shown)} of the {len(summary.cells)} scenarios are shown; "
            "the setting figures chooses them."
        )
    return Drawing(figure, " ".join([caption, *summary.labels.legend]))
