"""Which scenarios and methods a figure shows."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from simstudy.fit.cell import Cell
from simstudy.fit.methods import table_order
from simstudy.summarise.summary import Summary

Item = TypeVar("Item")
MOST_METHODS = 8


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """All of them, or evenly spaced ones from the first to the last."""
    return [
        items[place] for place in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]


def asked_of(summary: Summary, figure: str) -> dict[str, Any]:
    """The latest config's `figures`."""
    return dict(summary.contents.plans[-1].config["figures"].get(figure, {}))


def picks(summary: Summary, wanted: dict[str, Any], most: int) -> tuple[list[Cell], list[str]]:
    """What is wanted, where it matches anything."""
    stored = [(cell, method) for cell in summary.cells for method in summary.contents.fits[cell.key]]
    matching = [(cell, method) for cell, method in stored if cell.matches(wanted, method)] if wanted else []
    most *= 3 if matching and set(wanted) != {"method"} else 1
    cells = spread(list(dict.fromkeys(cell for cell, _ in matching or stored)), most)
    return cells, sorted({method for cell, method in matching or stored if cell in cells}, key=table_order)
