"""What all figures share. Panels are placed in inches, as a layout engine doubles the time of drawing."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fmcure_core.shared import colour, freeze_layout, new_figure, plain
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.base import PAPER_BASELINES
from simstudy.summarise.evidence import FEWEST
from simstudy.summarise.summary import Summary

#: The height of a line of text, and the text width of a journal page.
LINE, WIDTH = 0.145, 7.2
# Black and grey are kept for what is no method.
_COLOURS = [
    *map(colour, range(6)),
    "#5D3A9B",
    "#8C6D31",
    *(to_hex(colormaps[name](place)) for name in ("tab20b", "tab20c", "tab20") for place in range(2, 16)),
]


class Drawing(NamedTuple):
    figure: Figure
    caption: str
    #: One with nothing to show is still a file, but is left off the page.
    is_empty: bool = False


def colour_of(summary: Summary, method: str) -> str:
    """The same in every figure of a report."""
    return _COLOURS[summary.contents.methods.index(method) % len(_COLOURS)]


def wrapped(text: str, width: int, most_lines: int = 4) -> str:
    return plain(textwrap.fill(text, width, max_lines=most_lines, placeholder=" ..."))


def lines_in(*texts: str) -> int:
    return max((text.count("\n") + 1 for text in texts), default=1)


def scenario_title(summary: Summary, cell: Cell) -> str:
    """A named baseline is given by its parameters, as its name promises another share of censoring."""
    scenario, share = cell.scenario, summary.censored[cell.key]
    is_named = summary.labels.value(cell, "censoring") in PAPER_BASELINES and not cell.name
    telling = {"rho": scenario.frailty == "ar1", "time_unit": scenario.time_unit, "noise": scenario.noise}
    shown = [name for name in summary.labels.shown if name != "censoring" or not is_named]
    names = [*shown, *(name for name, is_set in telling.items() if is_set)]
    parts = [summary.labels.listed(cell, list(dict.fromkeys(names)))]
    if is_named:
        parts.append(f"Weibull μ = {scenario.mu:g}, τ = {scenario.tau:g}")
    if not np.isnan(share):
        parts.append(f"{share:.0%} of gaps censored")
    counts = [int(fits.done.sum()) for fits in summary.contents.fits[cell.key].values()]
    span = " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))
    return "; ".join([*parts, "1 replication" if span == "1" else f"{span} replications"])


def mostly_failed(summary: Summary, cells: Sequence[Cell], methods: Sequence[str]) -> str:
    """For a caption. A heading's count of replications would overstate what these methods rest on."""
    pairs = (pair for cell in cells for pair in summary.contents.fits[cell.key].items())
    few = {name for name, fits in pairs if fits.failed.any() and fits.counted.sum() < FEWEST}
    names = ", ".join(label(name) for name in methods if name in few)
    return f" Failures leave fewer than {FEWEST} fits of {names} in some scenarios." if names else ""


class Sheet:
    """Panels are added from the top down, and `finish` cuts the figure to their height."""

    def __init__(self, summary: Summary, width: float = WIDTH) -> None:
        self.summary, self.width, self.figure = summary, width, new_figure(1, width)
        freeze_layout(self.figure)
        #: Inches from the top to where the next thing goes.
        self.depth = 0.08
        self._panels: list[tuple[Any, float, float, float, float]] = []
        self._texts: list[tuple[Any, float]] = []
        if summary.partial:
            self.heading(summary.partial, color="#B00020")

    def heading(self, text: str, **look: Any) -> None:
        words = wrapped(text, int(self.width * 15.5))
        self._texts.append((self.figure.text(0.1 / self.width, 0, words, va="top", **look), self.depth))
        self.depth += LINE * lines_in(words) + 0.06

    def panel(self, left: float, width: float, height: float, **options: Any) -> Any:
        axes = self.figure.add_axes((0, 0, 1, 1), **options)
        axes.tick_params(labelsize=7.5, length=2.5, pad=2)
        self._panels.append((axes, left, self.depth, width, height))
        return axes

    def legend(self, methods: Sequence[str]) -> None:
        columns = len(methods) if len(methods) <= 4 else 3 if len(methods) <= 6 else 4
        names = [wrapped(label(method), 104 // max(columns, 2)) for method in methods]
        handles = [Patch(facecolor=colour_of(self.summary, method)) for method in methods]
        self.figure.legend(handles, names, loc="lower center", ncols=columns, fontsize=8, borderaxespad=0.1)
        self.depth += 0.1 + -(-len(methods) // columns) * (0.04 + 0.13 * lines_in(*names))

    def finish(self, caption: str, cells: Sequence[Cell] | None = None, methods: int = 0) -> Drawing:
        """`cells` are the scenarios shown, and `methods` counts those left out for want of room."""
        self.figure.set_figheight(total := self.depth + 0.05)
        for axes, left, top, width, height in self._panels:
            axes.set_position(
                (left / self.width, 1 - (top + height) / total, width / self.width, height / total)
            )
        for text, top in self._texts:
            text.set_y(1 - top / total)
        if cells is not None and len(cells) < (count := len(self.summary.cells)):
            caption += f" It shows {len(cells)} of the {count} scenarios, as the setting figures chooses."
        if methods > 0:
            caption += f" There is no room for {methods} more of the methods."
        return Drawing(self.figure, " ".join([caption, *self.summary.labels.notes]), not self._panels)


def titled(axes: Any, text: str, size: float = 8) -> None:
    # With a given y, Matplotlib does not measure the whole panel to find one.
    axes.set_title(text, fontsize=size, y=1.0, pad=3)


def nothing_to_draw(summary: Summary, why: str) -> Drawing:
    sheet = Sheet(summary)
    sheet.heading(why)
    return sheet.finish(why)
