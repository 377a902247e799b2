"""A store read into arrays, with every fit in the place that its plan gives it and so counted once."""

import json
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fmcure_core.shared import Bools, Floats, Ints
from simstudy.fit.cell import Cell
from simstudy.fit.dropped import Returned, fill_dropped
from simstudy.fit.methods import BUILT_IN, table_order
from simstudy.fit.outcome import BY_WALD, STATUSES, THINNED, VALUES
from simstudy.store.folder import Store
from simstudy.store.parquet import fits_in, texts_at
from simstudy.store.plan import Plan

_TIMEOUT = STATUSES.index("timeout")


class Fits:
    """One method on the planned replications of one cell. Replication r is at index r - 1."""

    def __init__(self, planned: int, estimands: int) -> None:
        #: Places in STATUSES; -1 for what is missing.
        self.status = np.full(planned, -1, dtype=np.int8)
        self.seconds = np.full(planned, np.nan)
        self.gaps, self.events = np.zeros((2, planned), dtype=np.int64)
        #: Why a fit failed, or what a reader should know of one that counts.
        self.messages: dict[int, str] = {}
        self.warnings: dict[int, list[str]] = {}
        #: By definition, then by index. None is a measure that failed.
        self.measures: dict[str, dict[int, dict[str, float] | None]] = {}
        #: The longest time limit that each timeout has passed.
        self.limits: dict[int, float] = {}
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

    def lacking(self, measures: Iterable[str], time_limit: float | None) -> Bools:
        """Marks the fits to make: those missing, those that lack a measure, and timeouts that get longer."""
        lacking, every = ~self.done, np.arange(len(self.status))
        for definition in measures:
            lacking |= self.counted & ~np.isin(every, list(self.measures.get(definition, ())))
        for index, passed in self.limits.items():
            if self.status[index] == _TIMEOUT and (time_limit is None or time_limit > passed):
                lacking[index] = True
        return lacking

    def fill(self, table: pa.Table, places: Ints, rows: Ints) -> None:
        """The first copy of a fit stands, unless it ran out of time. Later ones may add measures."""
        for place, text in zip(places.tolist(), texts_at(table, "extras", rows[:, 0]), strict=True):
            if text:
                self._add_extras(place, json.loads(text))
        names, codes = np.unique(texts_at(table, "status", rows[:, 0]), return_inverse=True)
        status = np.array([STATUSES.index(name) for name in names], dtype=np.int8)[codes]
        new = np.flatnonzero(~self.done[places] | (self.status[places] == _TIMEOUT))
        new = new[np.argsort(status[new] == _TIMEOUT, kind="stable")]
        new = new[np.unique(places[new], return_index=True)[1]]
        places, rows = places[new], rows[new]
        self.status[places] = status[new]
        for name in ("seconds", "gaps", "events"):
            getattr(self, name)[places] = table[name].take(rows[:, 0]).to_numpy()
        for place, text in zip(places.tolist(), texts_at(table, "message", rows[:, 0]), strict=True):
            if text:
                self.messages[place] = text
            else:
                self.messages.pop(place, None)
        for name, values in self.values.items():
            if values.shape[1]:
                values[places] = table[name].take(rows.ravel()).to_numpy().reshape(rows.shape)

    def _add_extras(self, place: int, extras: dict[str, Any]) -> None:
        if "limit" in extras:
            self.limits[place] = max(self.limits.get(place, 0.0), extras["limit"])
        if "warnings" in extras:
            self.warnings[place] = list(map(sys.intern, extras["warnings"]))
        for definition, numbers in extras.get("measures", {}).items():
            self.measures.setdefault(definition, {})[place] = numbers


@dataclass(frozen=True, eq=False)
class Contents:
    #: Oldest first.
    plans: list[Plan]
    #: In the order of the tables.
    cells: list[Cell]
    #: By cell key, then by method in the order of the tables.
    fits: dict[str, dict[str, Fits]]

    @cached_property
    def methods(self) -> list[str]:
        return sorted({name for methods in self.fits.values() for name in methods}, key=table_order)

    @cached_property
    def measures(self) -> dict[str, str]:
        """The latest definition of each measure, by name."""
        return {name: definition for plan in self.plans for name, definition in plan.measures.items()}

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
    return Contents(plans, [cells[key] for key in _in_order(plans)], fits)


def _in_order(plans: list[Plan]) -> list[str]:
    """Returns the cells' keys as the user listed them: the largest plan's first, then the earliest's."""
    ranked = sorted(plans, key=lambda plan: (-len(plan.cells), plan.created))
    return list(dict.fromkeys(key for plan in ranked for key in plan.cells))
