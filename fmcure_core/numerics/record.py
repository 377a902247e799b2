"""What real records hold beyond a gap's length and its event: pieces, entry, strata, weights and offsets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, runs
from fmcure_core.numerics.risk_sets import EventTimes


@dataclass(frozen=True, eq=False)
class Record:
    """None is the plain case. The rows of the latency design are listed gap by gap, in order of time."""

    #: For each gap.
    pieces: Ints | None = None
    entry: Floats | None = None
    stratum: Ints | None = None
    weight: Floats | None = None
    #: In a bootstrap resample, the subject that each gap's own is a copy of.
    origin: Ints | None = None
    #: In a resample of counts, the count that it had before.
    first_count: Floats | None = None
    #: For each row. An end is on the gap's own clock.
    row_end: Floats | None = None
    offset: Floats | None = None
    #: Sampling weights have been divided by this. None if the weights count copies.
    weight_unit: float | None = None

    def first_rows(self, n_gaps: int) -> Ints:
        return np.arange(n_gaps) if self.pieces is None else self.pieces.cumsum() - self.pieces

    def take(self, gaps: Ints) -> tuple["Record", Ints]:
        """The record of some gaps, and their rows."""
        rows = gaps if self.pieces is None else runs(self.first_rows(0)[gaps], self.pieces[gaps])
        parts: dict[str, Any] = {
            name: values[rows if name in ("row_end", "offset") else gaps]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, **parts), rows

    def weights(self, n_gaps: int) -> Floats:
        return np.ones(n_gaps) if self.weight is None else self.weight

    def row_weights(self, n_gaps: int) -> Floats:
        """A gap's pieces share its weight."""
        weights = self.weights(n_gaps)
        return weights if self.pieces is None else np.repeat(weights / self.pieces, self.pieces)

    @property
    def counts_copies(self) -> bool:
        """Whole weights stand for copies of a subject. Others are sampling weights."""
        return self.weight_unit is None

    def copies(self, n_gaps: int) -> Floats:
        """How many observations each gap is."""
        return self.weights(n_gaps) if self.counts_copies else np.ones(n_gaps)

    def event_times(
        self, time: Floats, event: Bools, weights: Floats | None = None
    ) -> tuple[EventTimes, ...]:
        weights = self.weights(len(time)) if weights is None else weights
        strata, first = [], 0
        for own in self.members(np.flatnonzero(event)):
            times, which = np.unique(time[own], return_inverse=True)
            counts = np.bincount(which, weights[own]).astype(float)
            strata.append(EventTimes(times, counts, slice(first, first := first + len(times))))
        return tuple(strata)

    def members(self, gaps: Ints) -> list[Ints]:
        """The given gaps, stratum by stratum."""
        if self.stratum is None:
            return [gaps]
        sizes = np.bincount(self.stratum[gaps], minlength=self.stratum.max() + 1)
        return np.split(gaps[np.argsort(self.stratum[gaps], kind="stable")], sizes.cumsum()[:-1])


PLAIN = Record()
