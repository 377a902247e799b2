"""Tables with a row per scenario and method, which carry what the page needs to filter and mark."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from fmcure_core.shared import Table, number
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.base import PAPER_BASELINES
from simstudy.summarise.labels import heading
from simstudy.summarise.summary import Summary

FEWER = "*"
_FEWER_NOTE = (
    f"A value marked {FEWER} is from fewer than n fits, as the others gave none. estimates.csv counts them."
)
_BASELINE_NOTE = "paper25 and paper40 name the paper's two Weibull baselines, not the shares censored here."


class Marked(str):
    """A cell that the page shows as "best" or as "poor". It is plain text everywhere else."""

    mark: str
    #: Of a judged value: what is judged, and how far it is off.
    kind: str
    size: float

    def __new__(cls, text: str, mark: str, kind: str = "", size: float = 0.0) -> Self:
        self = super().__new__(cls, text)
        self.mark, self.kind, self.size = mark, kind, size
        return self


def poor(text: str, applies: object) -> str:
    return Marked(text, "poor") if applies else text


def judged_value(text: str, kind: str, is_off: bool, size: float) -> str:
    return Marked(text, "poor" if is_off else "", kind, size) if text else text


def keep_worst_marks(rows: Sequence[Sequence[str] | str]) -> list[str]:
    """Leaves marks on at most a fifth of each kind of value, as more would hide the worst. Returns notes."""
    cells = [each for row in rows for each in row if isinstance(each, Marked) and each.kind]
    notes = []
    for kind in dict.fromkeys(each.kind for each in cells):
        own = [each for each in cells if each.kind == kind]
        off, most = (
            sorted((each for each in own if each.mark), key=lambda each: -each.size),
            max(len(own) // 5, 3),
        )
        for each in off[most:]:
            each.mark = ""
        if off[most:]:
            notes.append(
                f"{len(off):,} of the {len(own):,} {kind} are clearly off; the worst {most:,} are marked."
            )
    return notes


class Row(list[str]):
    """Its first `lead` cells name the scenario, which the page puts in a heading instead."""

    def __init__(self, cells: Iterable[str], cell: Cell | None, method: str, lead: int = 0) -> None:
        super().__init__(cells)
        self.cell, self.method, self.lead = cell, method, lead


def with_error(value: float, error: float, decimals: int = 3) -> str:
    error = 0.0 if error < 1e-12 * abs(value) else error  # The rounding of a constant's mean.
    return number(value, decimals) + ("" if np.isnan(error) else f" ({number(error, decimals)})")


def percent(share: float, error: float = np.nan) -> str:
    return with_error(100 * share, 100 * error, 1)


def by_scenario(
    summary: Summary,
    caption: str,
    columns: list[tuple[str, str]],
    cells_of: Callable[[Cell, str], list[str]] | Callable[[Cell, str], Iterator[list[str]]],
    notes: Sequence[str] = (),
) -> Table:
    """Returns a table with a row for each scenario and method, headed by censoring.

    `columns` are (group, name). `cells_of` may yield several rows.
    """
    labels, rows = summary.labels, list[Sequence[str] | str]()
    names, section = [name for name in labels.shown if name != "censoring"], None
    marked = False
    for cell in summary.cells:
        if "censoring" in labels.shown and section != (section := labels.value(cell, "censoring")):
            rows.append(f"Censoring: {section}")
        share = summary.censored[cell.key]
        lead = [*(labels.value(cell, name) for name in names), "" if np.isnan(share) else f"{share:.1%}"]
        for method in summary.contents.fits[cell.key]:
            found, name = cells_of(cell, method), label(method)
            for values in [found] if isinstance(found, list) else found:
                marked = marked or any(value.endswith(FEWER) for value in values)
                rows.append(Row([*lead, name, *values], cell, method, len(lead)))
                lead = [""] * len(lead)
    header = [*map(heading, names), "Censored", "Method"]
    groups = [""] * len(header) + [group for group, _ in columns]
    caption = f"{caption} {summary.partial}".strip()
    notes = list(notes)
    if "censoring" in labels.shown and any(
        labels.value(cell, "censoring") in PAPER_BASELINES for cell in summary.cells
    ):
        notes.append(_BASELINE_NOTE)
    if marked:
        notes.append(_FEWER_NOTE)
    notes += labels.notes
    return Table(header + [name for _, name in columns], rows, groups, caption, notes, len(header))
