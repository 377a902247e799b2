"""What real records hold beyond a gap's length and its event, such as pieces, entry, strata and deaths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, runs
from fmcure_core.numerics.risk_sets import EventTimes
from fmcure_core.numerics.submodels import SUBMODELS

OF_ROWS = ("row_end", "offset", "death_end", "death_changes")


@dataclass(frozen=True, eq=False)
class Record:
    """None is the plain case. The rows of the latency design are listed gap by gap, in order of time."""

    #: For each gap.
    pieces: Ints | None = None
    entry: Floats | None = None
    stratum: Ints | None = None
    weight: Floats | None = None
    #: The same for all of a subject's gaps.
    cluster: Ints | None = None
    #: Where the gap starts on the baseline's clock, if that runs from entry.
    begin: Floats | None = None
    #: Whether it has no cure part, in a model that has one.
    never_cured: Bools | None = None
    #: The population's hazard at its end.
    background: Floats | None = None
    #: Whether the subject dies at its end.
    dies: Bools | None = None
    #: In a bootstrap resample, the subject or cluster that each gap's own is a copy of.
    origin: Ints | None = None
    #: In a resample of counts, the count that it had before.
    first_count: Floats | None = None
    #: For each row. An end is on the gap's own clock.
    row_end: Floats | None = None
    offset: Floats | None = None
    #: Its end in time since entry, and whether the covariates of death differ from the row before.
    death_end: Floats | None = None
    death_changes: Bools | None = None
    #: The step to which times were rounded up, if they were.
    rounding: float | None = None
    #: Sampling weights have been divided by this. None if the weights count copies.
    weight_unit: float | None = None

    def first_rows(self, n_gaps: int) -> Ints:
        return np.arange(n_gaps) if self.pieces is None else self.pieces.cumsum() - self.pieces

    def take(self, gaps: Ints) -> tuple["Record", Ints]:
        """The record of some gaps, and their rows."""
        rows = gaps if self.pieces is None else runs(self.first_rows(0)[gaps], self.pieces[gaps])
        parts: dict[str, Any] = {
            name: values[rows if name in OF_ROWS else gaps]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, **parts), rows

    def at_rows(self, rows: Ints) -> "Record":
        """Returns the record with its values for rows taken at these. Those for gaps stay."""
        return replace(
            self, **{name: each[rows] for name in OF_ROWS if (each := getattr(self, name)) is not None}
        )

    def gap_of_rows(self, n_gaps: int) -> Ints:
        return np.arange(n_gaps) if self.pieces is None else np.repeat(np.arange(n_gaps), self.pieces)

    def strata(self, n_gaps: int) -> Ints:
        return np.zeros(n_gaps, dtype=np.intp) if self.stratum is None else self.stratum

    def weights(self, n_gaps: int) -> Floats:
        return np.ones(n_gaps) if self.weight is None else self.weight

    def design_weights(self, submodel: str, n_gaps: int) -> Floats:
        """Returns the weight of each row of a submodel's design. A gap's pieces share its weight."""
        weights = self.weights(n_gaps)
        if self.pieces is None or not SUBMODELS[submodel].is_hazard:
            return weights
        return np.repeat(weights / self.pieces, self.pieces)

    @property
    def counts_copies(self) -> bool:
        """Whole weights stand for copies of a subject. Others are sampling weights."""
        return self.weight_unit is None

    @property
    def needs_sandwich(self) -> bool:
        """Whether the likelihood misstates the information, so that its ratios are not chi-squared either."""
        return self.cluster is not None or not self.counts_copies

    @property
    def degrees_of_freedom(self) -> float:
        """Of the t to which clustered errors are referred."""
        return np.inf if self.cluster is None else float(len(np.unique(self.cluster)) - 1)

    def at_risk_from(self, n_gaps: int) -> Floats:
        """Returns when each gap was first observed, on the baseline's clock."""
        return np.max(
            [np.zeros(n_gaps), *(each for each in (self.entry, self.begin) if each is not None)], axis=0
        )

    def curable(self, n_gaps: int) -> Bools:
        return np.ones(n_gaps, dtype=bool) if self.never_cured is None else ~self.never_cured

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


def designs_at(designs: Mapping[str, Floats], gaps: Ints, rows: Ints) -> dict[str, Floats]:
    """Returns the designs of some gaps, whose pieces are `rows`."""
    return {
        name: each.take(rows if SUBMODELS[name].is_hazard else gaps, axis=0) for name, each in designs.items()
    }
