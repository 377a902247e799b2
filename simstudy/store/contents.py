"""A store read into arrays, with every fit in the place that its plan gives it and so counted once."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fmcure_core.shared import Bools, Floats, Ints
from simstudy.fit.cell import Cell
from simstudy.fit.dropped import Returned, fill_dropped
from simstudy.fit.methods import BUILT_IN, table_order
from simstudy.fit.outcome import BY_WALD, STATUSES, THINNED, VALUES
from simstudy.store.folder import Store
from simstudy.store.parquet import fits_in
from simstudy.store.plan import Plan


class Fits:
    """One method on the planned replications of one cell. Replication r is at index r - 1."""

    def __init__(self, planned: int, estimands: int) -> None:
        #: Places in STATUSES; -1 for what is missing.
        self.status = np.full(planned, -1, dtype=np.int8)
        self.seconds = np.full(planned, np.nan)
        self.gaps, self.events = np.zeros((2, planned), dtype=np.int64)
        #: Why a fit failed, or what a reader should know of one that counts.
        self.messages: dict[int, str] = {}
        self.values: dict[str, Floats] = {name: np.full((planned, estimands), np.nan) for name in VALUES}

    @property
    def done(self) -> Bools:
        return self.status >= 0

    @property
    def failed(self) -> Bools:
        return self.status > STATUSES.index("boundary")

    @property
    def counted(self) -> Bools:
        return self.done & ~self.failed

    @property
    def dropped_rows(self) -> Bools:
        """The fits that count, but left out some of the data."""
        return self.counted & np.isin(np.arange(len(self.status)), self.saying(THINNED))

    def saying(self, start: str) -> list[int]:
        return [index for index, text in self.messages.items() if text.startswith(start)]

    def fill(self, table: pa.Table, places: Ints, rows: Ints) -> None:
        def codes(name: str) -> tuple[list[str], Ints]:
            column = table[name].chunk(0)
            return column.dictionary.to_pylist(), column.indices.to_numpy()[rows[:, 0]]

        names, status = codes("status")
        self.status[places] = np.array([STATUSES.index(name) for name in names])[status]
        for name in ("seconds", "gaps", "events"):
            getattr(self, name)[places] = table[name].take(rows[:, 0]).to_numpy()
        texts, message = codes("message")
        said = np.array([bool(text) for text in texts])[message]
        self.messages.update(zip(places[said].tolist(), (texts[code] for code in message[said]), strict=True))
        for name, values in self.values.items():
            if values.shape[1]:
                values[places] = table[name].take(rows.ravel()).to_numpy().reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Contents:
    #: Oldest first.
    plans: list[Plan]
    #: In the order of the tables, which depends on their settings alone.
    cells: list[Cell]
    #: By cell key, then by method in the order of the tables.
    fits: dict[str, dict[str, Fits]]

    @cached_property
    def methods(self) -> list[str]:
        return sorted({name for methods in self.fits.values() for name in methods}, key=table_order)

    def count(self, which: str) -> int:
        """How many fits are "done", "failed" or "counted", or "dropped_rows"."""
        return sum(
            int(getattr(each, which).sum()) for methods in self.fits.values() for each in methods.values()
        )

    @property
    def ignored_columns(self) -> list[str]:
        """A remark for each method that may have named its own interval or p-value in a way unknown to us."""
        said = {
            name: fits.messages[index]
            for methods in self.fits.values()
            for name, fits in methods.items()
            for index in fits.saying(BY_WALD)[:1]
            if fits.counted[index]
        }
        return [
            f"For {name}, {text} If they are its own values, give them those names."
            for name, text in said.items()
        ]

    @property
    def planned(self) -> int:
        return sum(len(each.status) for methods in self.fits.values() for each in methods.values())


def read(store: Store, values: bool = True) -> Contents:
    """Without `values`, only the statuses are kept."""
    plans = list(store.plans().values())
    if not plans:
        raise ValueError(
            f"{store.out} holds no readable record of a study: all of it was discarded or is damaged. "
            "Run the study's command again."
        )
    store.require_same_definitions(plans)
    cells, planned, definitions = dict[str, Cell](), dict[str, dict[str, int]](), dict[str, str]()
    for plan in plans:
        cells |= plan.cells
        definitions |= {name: method["definition"] for name, method in plan.methods.items()}
        for key, count in plan.replications.items():
            counts = planned.setdefault(key, {})
            counts |= {name: max(count, counts.get(name, 0)) for name in plan.methods}
    fits = {
        key: {
            name: Fits(counts[name], len(cells[key].scenario.truths) * values)
            for name in sorted(counts, key=table_order)
        }
        for key, counts in planned.items()
    }

    unplanned = 0
    for _, table in store.tables():
        for (key, method, definition), replications, rows in fits_in(table):
            target = fits.get(key, {}).get(method) if definitions.get(method) == definition else None
            wanted = replications <= (0 if target is None else len(target.status))
            unplanned += int((~wanted).sum())
            if target is not None:
                wanted[wanted] = ~target.done[replications[wanted] - 1]
                target.fill(table, replications[wanted] - 1, rows[wanted])
    if unplanned and {plan.name for plan in store.plans().values()} == {plan.name for plan in plans}:
        message = (
            f"{unplanned:,} stored fits are left out, as the record of their run is lost from {store.runs}."
        )
        warnings.warn(f"{message} Running their command again restores it.", stacklevel=2)
    # Only a method's other fits show that a submodel with no rows had all its terms dropped.
    for name in definitions.keys() - BUILT_IN if values else ():
        own = {key: methods[name] for key, methods in fits.items() if name in methods}
        fill_dropped([Returned(cells[key].scenario, each.values, each.counted) for key, each in own.items()])
    return Contents(plans, _in_order(list(cells.values())), fits)


def _in_order(cells: list[Cell]) -> list[Cell]:
    names = list(
        dict.fromkeys([*cells[0].settings][:3] + sorted({name for cell in cells for name in cell.settings}))
    )

    def rank(value: object) -> tuple[int, float, str]:
        return (0, value, "") if isinstance(value, int | float) else (-(value is None), 0.0, str(value))

    return sorted(cells, key=lambda cell: [rank(cell.settings.get(name)) for name in names])
