"""The roles of a table's columns, and its usable rows with their places on the gaps' clocks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmcure_core.data.columns import name_rows
from fmcure_core.data.near_ties import restore_ties, subtraction_noise
from fmcure_core.numerics.arrays import Bools, Floats, Ints

CLOCK = ("time", "start", "stop", "entry")


@dataclass(frozen=True)
class Roles:
    """Which column is which, and how its values are to be read."""

    event: Hashable
    time: Hashable = None
    start: Hashable = None
    stop: Hashable = None
    subject: Hashable = None
    order: Hashable = None
    entry: Hashable = None
    weights: Hashable = None
    event_value: object = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        given = self.time is not None, self.start is not None, self.stop is not None
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("Give either time (the length of each gap), or both start and stop.")
        if self.event is None:
            raise ValueError("event must name the column that says which gaps end in an event.")
        if self.order is not None and self.start is not None:
            raise ValueError("Gaps are ordered by their start times. Leave out order.")

    @property
    def columns(self) -> dict[str, Hashable]:
        names = {role: getattr(self, role) for role in ("event", *CLOCK, "subject", "order", "weights")}
        return {role: name for role, name in names.items() if name is not None}


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each usable row, subject by subject in the order they happened."""

    #: In the user's table, whose index is `index`.
    position: Ints
    index: pd.Index
    subject: Ints
    labels: pd.Index
    #: Whether the row goes on with the gap of the row before.
    continues: Bools
    #: On the gap's own clock.
    begin: Floats
    end: Floats
    event: Bools
    weight: Floats | None
    #: On the user's clock, if there is one; otherwise `begin`.
    start: Floats
    are_dates: bool
    #: One sentence for each kind of row that was left out.
    dropped: tuple[str, ...] = ()

    def name(self, which: Bools) -> str:
        return name_rows(self.index, np.isin(np.arange(len(self.index)), self.position[which]))

    def only(self, kept: Bools) -> "History":
        arrays = {name: values[kept] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        gap = np.cumsum(~self.continues)[kept]
        first = np.diff(arrays["subject"], prepend=-1) > 0
        changes = {"continues": np.diff(gap, prepend=-1) == 0, "subject": first.cumsum() - 1}
        return replace(self, **arrays | changes, labels=self.labels[arrays["subject"][first]])  # type: ignore[arg-type]

    def dropping(self, which: Bools, why: str) -> "History":
        if not which.any():
            return self
        note = f"Dropped {which.sum():,} of {len(self.index):,} rows ({self.name(which)}) {why}."
        return replace(self.only(~which), dropped=(*self.dropped, note))

    def joined(self, same: Bools) -> "History":
        """Rows marked `same` become part of the row before."""
        if not same.any():
            return self
        last = ~np.r_[same[1:], False]
        return replace(self.only(~same), end=self.end[last], event=self.event[last])

    def parted(self) -> "History":
        """With every row a gap of its own."""
        if not self.continues.any():
            return self
        length = restore_ties(self.end - self.begin, subtraction_noise(self.start, self.end))
        return replace(self, begin=np.zeros(len(length)), end=length, continues=np.zeros_like(self.continues))
