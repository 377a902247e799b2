"""From the baseline's jumps to the hazard over each row, and back: ties, pieces, strata and the tail.

The cumulative hazard is one array of *levels*: for each stratum a zero, then its value at each event time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, totals
from fmcure_core.numerics.marginal.layout import Layout
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.risk_sets import bin_starts
from fmcure_core.numerics.tails import stretch

#: The log jump that stands for an infinite one.
ENDLESS = 150.0
# With many strata each gets fewer bins, as the information matrix has a row for every bin.
_FULL_STRATA = 16
_FEWEST_BINS = 4


class _Ends(NamedTuple):
    """One end of every row: its cumulative hazard is that at `level`, times `stretch`."""

    level: Ints
    stretch: Floats


class Baseline:
    def __init__(self, problem: Problem, layout: Layout, exact: bool, shapes: Floats) -> None:
        """The tails' shapes are held, so that the hazard is linear in the jumps."""
        self.strata, self.exact, self.shapes, self._layout = problem.strata, exact, shapes, layout
        self.counts = np.concatenate([each.counts for each in self.strata])
        self._n_levels = len(self.counts) + len(self.strata)
        self._stratum = np.repeat(np.arange(len(self.strata)), [len(each.times) for each in self.strata])
        self._level_of_jump = np.arange(len(self.counts)) + self._stratum + 1

        self._upper, self._past_zero_tail = self._locate(layout.row_end)
        self._lower = self._locate(layout.row_begin)[0] if layout.row_begin.any() else None
        self.event_rows = layout.last_row[layout.events]
        #: For each event, its jump.
        self.own_jump = np.searchsorted(self._level_of_jump, self._upper.level[self.event_rows])
        if exact:
            self._upper.level[self.event_rows] -= 1

    def _locate(self, times: Floats) -> tuple[_Ends, Bools]:
        level, factor = np.empty(len(times), dtype=np.intp), np.ones(len(times))
        stratum = self._layout.record.stratum
        for number, (own, shape) in enumerate(zip(self.strata, self.shapes, strict=True)):
            rows = slice(None) if stratum is None else np.flatnonzero(self._layout.of_rows(stratum) == number)
            level[rows] = np.searchsorted(own.times, times[rows], side="right") + (own.place.start + number)
            later = np.arange(len(times))[rows][times[rows] > own.times[-1]]
            factor[later] = stretch(times[later], own.times[-1], shape)
        endless = np.isinf(factor)
        return _Ends(level, np.where(endless, 1.0, factor)), endless

    def _levels(self, jumps: Floats) -> Floats:
        levels = np.zeros(self._n_levels)
        for number, (_, _, place) in enumerate(self.strata, start=1):
            jumps[place].cumsum(out=levels[place.start + number : place.stop + number])
        return levels

    def over_rows(self, jumps: Floats) -> Floats:
        """The baseline hazard that each row survives."""
        levels = self._levels(jumps)
        hazard = levels.take(self._upper.level) * self._upper.stretch
        if self._lower is not None:
            hazard -= levels.take(self._lower.level) * self._lower.stretch
        return hazard

    def fatal_rows(self, endless: Bools) -> Bools:
        """Rows that nobody uncured can survive."""
        if not endless.any():
            return self._past_zero_tail
        return self._past_zero_tail | (self.over_rows(endless.astype(float)) > 0)

    def at_risk(self, risk: Floats) -> Floats:
        """The transpose of `over_rows`: for each jump, the total risk of the rows that survive it."""
        leaving = totals(self._upper.level, risk * self._upper.stretch, self._n_levels)
        if self._lower is not None:
            leaving -= totals(self._lower.level, risk * self._lower.stretch, self._n_levels)
        total = np.empty(len(self.counts))
        for number, (_, _, place) in enumerate(self.strata, start=1):
            # Summing from the end keeps the small late totals free of cancellation.
            total[place] = leaving[place.start + number : place.stop + number][::-1].cumsum()[::-1]
        return total

    def _survived_by(self, gaps: Bools) -> Bools:
        return self.at_risk(self._layout.of_rows(gaps).astype(float)) > 1e-6

    @cached_property
    def may_be_endless(self) -> Bools:
        """Jumps that no gap survives and then has an event after."""
        return (
            ~self._survived_by(self._layout.event) if self.exact else np.zeros(len(self.counts), dtype=bool)
        )

    def must_be_endless(self) -> Bools:
        """Jumps at which everybody at risk has an event."""
        return self.may_be_endless & ~self._survived_by(np.ones(len(self._layout.gap), dtype=bool))

    def bins(self, jumps: Floats, most: int) -> "Bins":
        most = min(most, max(most * _FULL_STRATA // len(self.strata), _FEWEST_BINS))
        # A jump that may run to infinity has its own bin, and no say in the others' spacing.
        apart = self.may_be_endless
        starts = apart | np.concatenate([[True], apart[:-1]])
        for own in self.strata:
            usual = own.place.start + np.flatnonzero(~apart[own.place])
            starts[usual] |= bin_starts(self.counts[usual], jumps[usual], most)
        return Bins(self, starts, jumps)


class Bins:
    """Runs of jumps that the information matrix rescales together. With a bin for each jump it is exact."""

    def __init__(self, baseline: Baseline, starts: Bools, jumps: Floats) -> None:
        self._baseline, self.starts = baseline, starts
        self.of_jump = starts.cumsum() - 1
        self._firsts = firsts = np.flatnonzero(starts)
        self.count = len(firsts)
        stratum, place = baseline._stratum[firsts], np.arange(self.count)
        #: For a level in each bin, the hazard in the bins that it has passed whole.
        self._passed = ((place < place[:, None]) & (stratum == stratum[:, None])) * self.total(jumps)
        levels, of_jump = baseline._levels(jumps), baseline._level_of_jump
        self._bin, self._within = np.zeros(len(levels), dtype=np.intp), np.zeros(len(levels))
        self._bin[of_jump] = self.of_jump
        self._within[of_jump] = levels[of_jump] - levels[of_jump[firsts] - 1][self.of_jump]

    def total(self, of_jumps: Floats) -> Floats:
        return np.add.reduceat(of_jumps, self._firsts)

    def pairs(self) -> Ints:
        """The first bin of each run, were neighbours joined two by two. Jumps set apart stay so."""
        apart, stratum = self._baseline.may_be_endless[self._firsts], self._baseline._stratum[self._firsts]
        must_start = apart | np.r_[True, apart[:-1] | (stratum[1:] != stratum[:-1])]
        return np.flatnonzero(must_start | (np.arange(self.count) % 2 == 0))

    def over_rows(self, rows: slice, risk: Floats) -> Floats:
        """Rows by bins: the hazard that each row survives in each bin, times its risk."""

        def up_to(ends: _Ends) -> Floats:
            level = ends.level[rows]
            own = self._bin.take(level)
            table = self._passed.take(own, axis=0)
            table[np.arange(len(own)), own] = self._within.take(level)
            table *= (risk * ends.stretch[rows])[:, None]
            return table

        table = up_to(self._baseline._upper)
        if self._baseline._lower is not None:
            table -= up_to(self._baseline._lower)
        return table
