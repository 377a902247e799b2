"""Tables with a row per scenario and method, which carry what the page needs to filter and mark."""

from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np

from fmcure_core.shared import Table, number
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.scenario import PAPER_BASELINES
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

    def __new__(cls, text: str, mark: str) -> Self:
        self = super().__new__(cls, text)
        self.mark = mark
        return self


def poor(text: str, applies: object) -> str:
    return Marked(text, "poor") if applies else text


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
    cells_of: Callable[[Cell, str], list[str]],
    notes: Sequence[str] = (),
) -> Table:
    """A row per scenario and method under a heading per censoring label. `columns` are (group, name)."""
    labels, rows = summary.labels, list[Sequence[str] | str]()
    names, section = labels.shown[1:], None
    marked = False
    for cell in summary.cells:
        if section != (section := labels.value(cell, "censoring")):
            rows.append(f"Censoring: {section}")
        share = summary.censored[cell.key]
        lead = [*(labels.value(cell, name) for name in names), "" if np.isnan(share) else f"{share:.1%}"]
        for method in summary.contents.fits[cell.key]:
            values = cells_of(cell, method)
            marked = marked or any(value.endswith(FEWER) for value in values)
            rows.append(Row([*lead, label(method), *values], cell, method, len(lead)))
            lead = [""] * len(lead)
    header = [*map(heading, names), "Censored", "Method"]
    groups = [""] * len(header) + [group for group, _ in columns]
    caption = f"{caption} {summary.partial}".strip()
    is_papers = any(labels.value(cell, "censoring") in PAPER_BASELINES for cell in summary.cells)
    notes = [*notes, *[_BASELINE_NOTE] * is_papers, *[_FEWER_NOTE] * marked, *labels.notes]
    return Table(header + [name for _, name in columns], rows, groups, caption, notes, len(header))
