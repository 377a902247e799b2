"""The roles of a table's columns, and its usable rows with their places on the gaps' clocks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmcure_core.arguments import require_choice, require_number, setting
from fmcure_core.cautions import Caution
from fmcure_core.data.near_ties import restore_ties, subtraction_noise
from fmcure_core.io.columns import name_rows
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
    cluster: Hashable = None
    background: Hashable = None
    death: Hashable = None
    death_value: object = 1
    cure: str = "each"
    clock: str = "gap"
    #: These three overrule a guess: the step to which times were rounded up, what weights are, and whether a
    #: subject's gaps follow each other or lie side by side.
    rounding: float | None = None
    weight_kind: str = "auto"
    layout: str = "auto"

    def __post_init__(self) -> None:
        require_choice("cure", self.cure, ("each", "once"))
        require_choice("clock", self.clock, ("gap", "calendar"))
        require_choice("weight_kind", self.weight_kind, ("auto", "copies", "sampling"))
        require_choice("layout", self.layout, ("auto", "histories", "clusters"))
        if self.rounding is not None:
            require_number("rounding", self.rounding, 0, 1e100)
        if self.weight_kind != "auto" and self.weights is None:
            raise ValueError(f"{setting('weight_kind')} has no effect without {setting('weights')}.")
        if self.layout == "clusters" and self.needs_history:
            raise ValueError(
                f"{self.needs_history} needs histories, so it cannot go with {setting('layout', 'clusters')}."
            )
        given = self.time is not None, self.start is not None, self.stop is not None
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("Give either time (the length of each gap), or both start and stop.")
        if self.event is None:
            raise ValueError("event must name the column that says which gaps end in an event.")
        if self.order is not None and self.start is not None:
            raise ValueError("Gaps are ordered by their start times. Leave out order.")

    @property
    def columns(self) -> dict[str, Hashable]:
        roles = "event", *CLOCK, "subject", "order", "weights", "cluster", "background", "death"
        return {role: name for role in roles if (name := getattr(self, role)) is not None}

    @property
    def needs_history(self) -> str | None:
        """The first setting, if any, that needs each row's time since its subject's entry."""
        if self.death is not None:
            return "death"
        if self.clock == "calendar":
            return setting("clock", "calendar")
        return setting("cure", "once") if self.cure == "once" else None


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
    #: On rows that were left out or could not be placed.
    cautions: tuple[Caution, ...] = ()
    #: Where the model needs them: `begin` and `end` in time since entry, and whether the subject dies at
    #: `end`.
    elapsed_before: Floats | None = None
    elapsed: Floats | None = None
    dies: Bools | None = None
    #: How many rows only marked a death, and are now part of the row before.
    n_joined: int = 0

    @property
    def follows(self) -> Bools:
        """Whether the row before is the same subject's."""
        return np.diff(self.subject, prepend=-1) == 0

    @property
    def gap_firsts(self) -> Ints:
        """For each row, the first row of its gap."""
        return np.flatnonzero(~self.continues)[np.cumsum(~self.continues) - 1]

    @property
    def subject_firsts(self) -> Ints:
        """For each row, the first row of its subject."""
        return np.flatnonzero(~self.follows)[self.subject]

    def noting(self, *cautions: Caution) -> "History":
        return replace(self, cautions=(*self.cautions, *cautions))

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
        return self.only(~which).noting(Caution("rows-dropped", note))

    def joined(self, same: Bools) -> "History":
        """Rows marked `same` become part of the row before."""
        if not same.any():
            return self
        last = ~np.r_[same[1:], False]
        at_end = {name: getattr(self, name) for name in ("end", "event", "elapsed", "dies")}
        return replace(
            self.only(~same), **{name: each[last] for name, each in at_end.items() if each is not None}
        )

    def parted(self) -> "History":
        """With every row a gap of its own."""
        if not self.continues.any():
            return self
        length = restore_ties(self.end - self.begin, subtraction_noise(self.start, self.end))
        return replace(self, begin=np.zeros(len(length)), end=length, continues=np.zeros_like(self.continues))
