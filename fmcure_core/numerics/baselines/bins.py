"""Bins of jumps, which keep the information matrix small, and their refinement.

When the risk set's mean covariate moves within a bin, as a covariate that changes over time makes it do,
the binned information counts that movement as knowledge of the slope. The baseline could absorb it. Bins are
split until that no longer makes the standard errors too small.
"""

from typing import TYPE_CHECKING

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, gram
from fmcure_core.numerics.marginal.layout import Batch

if TYPE_CHECKING:
    from fmcure_core.numerics.baselines.jumps import Ends, JumpBaseline
    from fmcure_core.numerics.marginal.likelihood import Point

#: The log jump that stands for an infinite one.
INFINITE_LOG_JUMP = 150.0

# The share of the complete information on any mix of the slopes that may be spurious.
_SPURIOUS = 0.01
_MOST_ADDED, _MOST_CELLS = 1000, 2e8


def room_for_bins(rows: int) -> float:
    """Returns how many bins may be added."""
    return min(_MOST_ADDED, _MOST_CELLS / rows)


def refined(baseline: "JumpBaseline", design: Floats, at: "Point", bins: "Bins") -> tuple["Bins", bool]:
    """Returns more bins, and whether they are enough. Each round splits the worst, where that gains most."""
    jumps = at.predictors.baseline.working
    if bins.count == len(jumps) or not design.shape[1]:
        return bins, True
    risk, expected = at.risk * at.predictors.relative_hazard, np.maximum(at.baseline_scores.expected, 0.0)
    sums = np.column_stack([baseline.at_risk(risk * column) for column in design.T]) * jumps[:, None]
    means = np.divide(sums, expected[:, None], out=np.zeros_like(sums), where=expected[:, None] > 1e-12)
    squares = gram(design, at.risk * at.predictors.row_hazard)
    if not np.isfinite(squares).all() or not np.isfinite(means).all():
        return bins, True

    most = bins.count + room_for_bins(len(design))
    while True:
        totals = np.maximum(bins.total(expected), 1e-12)
        of_bins = bins.total(means * expected[:, None]) / totals[:, None]
        values, vectors = np.linalg.eigh(squares - gram(of_bins, totals))
        # A slope with no information left shows as such in the covariance.
        known = values > 1e-9 * np.abs(squares).max()
        drift = (means - of_bins[bins.of_parameter]) @ (vectors[:, known] / np.sqrt(values[known]))
        if np.linalg.eigvalsh(gram(drift, expected)).max(initial=0.0) < _SPURIOUS:
            return bins, True
        gains = _gains(bins, drift, expected)
        best = np.maximum.reduceat(gains, np.flatnonzero(bins.starts))
        if bins.count >= most or not best.max() > 0:
            return bins, False
        splits = (gains == best[bins.of_parameter]) & (gains > 0.1 * best.max())
        bins = Bins(baseline, bins.starts | splits, jumps)


def _gains(bins: "Bins", drift: Floats, expected: Floats) -> Floats:
    """For each jump, the spurious information that a new bin starting there would remove."""
    weighted, before = drift * expected[:, None], expected.cumsum() - expected
    # The drift adds up to zero over each bin, so one running sum serves them all.
    excess = ((weighted.cumsum(axis=0) - weighted) ** 2).sum(axis=1)
    left = before - before[bins.starts][bins.of_parameter]
    right = bins.total(expected)[bins.of_parameter] - left
    both = np.minimum(left, right) > 1e-9
    return np.divide(excess * (left + right), left * right, out=np.zeros(len(left)), where=both)


class Bins:
    """Runs of jumps that the information matrix rescales together. With a bin for each jump it is exact."""

    def __init__(self, baseline: "JumpBaseline", starts: Bools, jumps: Floats) -> None:
        self._baseline, self.starts = baseline, starts
        self.of_parameter = starts.cumsum() - 1
        self._firsts = firsts = np.flatnonzero(starts)
        self.count = len(firsts)
        self.stratum, self._hazard = baseline.stratum[firsts], self.total(jumps)
        levels, of_parameter = baseline.levels(jumps), baseline.level_of_jump
        self._bin, self._within = np.zeros(len(levels), dtype=np.intp), np.zeros(len(levels))
        self._bin[of_parameter] = self.of_parameter
        self._within[of_parameter] = (
            levels[of_parameter] - levels[of_parameter[firsts] - 1][self.of_parameter]
        )

    def total(self, of_jumps: Floats) -> Floats:
        return np.add.reduceat(of_jumps, self._firsts)

    def of_events(self, events: slice, columns: Ints) -> Floats:
        own = self.of_parameter[self._baseline.own_jump[events]]
        return np.eye(len(columns)).take(self._places(columns).take(own), axis=0)

    def _places(self, columns: Ints) -> Ints:
        """Returns where each bin lies among these. Any other is taken as the first, which has passed none."""
        places = np.zeros(self.count, dtype=np.intp)
        places[columns] = np.arange(len(columns))
        return places

    def curvature(
        self, batch: Batch, risk: Floats, event_score: Floats, over_rows: Floats, columns: Ints
    ) -> Floats:
        return np.diag(risk @ over_rows)

    def add_own_information(self, matrix: Floats, at: "Point") -> None:
        """A 1 for an infinite jump keeps the matrix invertible and moves nothing."""
        is_infinite = at.state[-len(self.of_parameter) :] >= INFINITE_LOG_JUMP
        matrix[np.diag_indices(self.count)] += self.total(is_infinite.astype(float))

    def score(self, at: "Point") -> Floats:
        return self.total(at.baseline_scores.observed) - self.total(at.baseline_scores.expected)

    def step(self, at: "Point", change: Floats) -> Floats:
        """Returns Newton's step for each bin as a whole, and EM's for the jumps within it."""
        of_bins = change - _own_step(*map(self.total, at.baseline_scores))
        of_jumps = _own_step(*at.baseline_scores) + of_bins.take(self.of_parameter)
        return np.where(at.state[-len(of_jumps) :] >= INFINITE_LOG_JUMP, 0.0, of_jumps)

    def variances_within(self, at: "Point") -> Floats:
        return 1.0 / np.maximum(at.baseline_scores.observed + at.baseline_scores.saturation, 1e-12)

    def coarser(self) -> Ints | None:
        if self.count == len(self.of_parameter):
            return None
        # Neighbours are joined two by two. Jumps that are set apart stay so.
        apart, stratum = self._baseline.may_be_infinite[self._firsts], self.stratum
        must_start = apart | np.r_[True, apart[:-1] | (stratum[1:] != stratum[:-1])]
        return np.flatnonzero(must_start | (np.arange(self.count) % 2 == 0))

    def over_rows(self, rows: slice, risk: Floats, columns: Ints) -> Floats:
        """Rows by bins: the hazard that each row survives in each bin, times its risk."""
        stratum, places = self.stratum[columns], self._places(columns)
        # For a level in each bin, the hazard in the bins that it has passed whole.
        passed = ((columns < columns[:, None]) & (stratum == stratum[:, None])) * self._hazard[columns]

        def up_to(ends: "Ends") -> Floats:
            level = ends.level[rows]
            own = places.take(self._bin.take(level))
            table = passed.take(own, axis=0)
            table[np.arange(len(own)), own] = self._within.take(level)
            table *= (risk * ends.stretch[rows])[:, None]
            return table

        table = up_to(self._baseline.upper)
        if self._baseline.lower is not None:
            table -= up_to(self._baseline.lower)
        return table


def _own_step(observed: Floats, expected: Floats, saturation: Floats) -> Floats:
    """Newton's step on log(observed / expected), all else held. Under Breslow's ties it is EM's."""
    observed = np.maximum(observed, 1e-100)
    # Entry terms can make the expected number negative, far from the maximum.
    return np.log(observed / np.maximum(expected, 0.02 * observed)) * observed / (observed + saturation)
