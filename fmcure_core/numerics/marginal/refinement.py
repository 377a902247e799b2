"""More bins, where too few would make the standard errors too small.

When the risk set's mean covariate moves within a bin, as a covariate that changes over time makes it do,
the binned information counts that movement as knowledge of the slope. The baseline could absorb it.
"""

import numpy as np

from fmcure_core.numerics.arrays import Floats, gram
from fmcure_core.numerics.marginal.baseline import Bins
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point

# The share of the complete information on any mix of the slopes that may be spurious.
_SPURIOUS = 0.01
_MOST_ADDED, _MOST_CELLS = 1000, 2e8


def room_for_bins(model: MarginalLikelihood) -> float:
    """How many may be added."""
    return min(_MOST_ADDED, _MOST_CELLS / len(model.latency))


def refined(model: MarginalLikelihood, at: Point, bins: Bins) -> tuple[Bins, bool]:
    """And whether they are enough. Each round splits the worst bins, each where that gains the most."""
    baseline, design, jumps = model.baseline, model.latency, at.predictors.jumps
    if bins.count == len(jumps) or not design.shape[1]:
        return bins, True
    risk, expected = at.risk * at.predictors.relative_hazard, np.maximum(at.expected, 0.0)
    sums = np.column_stack([baseline.at_risk(risk * column) for column in design.T]) * jumps[:, None]
    means = np.divide(sums, expected[:, None], out=np.zeros_like(sums), where=expected[:, None] > 1e-12)
    squares = gram(design, at.risk * at.predictors.row_hazard)
    if not np.isfinite(squares).all() or not np.isfinite(means).all():
        return bins, True

    most = bins.count + room_for_bins(model)
    while True:
        totals = np.maximum(bins.total(expected), 1e-12)
        of_bins = bins.total(means * expected[:, None]) / totals[:, None]
        values, vectors = np.linalg.eigh(squares - gram(of_bins, totals))
        # A slope with no information left shows as such in the covariance.
        known = values > 1e-9 * np.abs(squares).max()
        drift = (means - of_bins[bins.of_jump]) @ (vectors[:, known] / np.sqrt(values[known]))
        if np.linalg.eigvalsh(gram(drift, expected)).max(initial=0.0) < _SPURIOUS:
            return bins, True
        gains = _gains(bins, drift, expected)
        best = np.maximum.reduceat(gains, np.flatnonzero(bins.starts))
        if bins.count >= most or not best.max() > 0:
            return bins, False
        splits = (gains == best[bins.of_jump]) & (gains > 0.1 * best.max())
        bins = Bins(baseline, bins.starts | splits, jumps)


def _gains(bins: Bins, drift: Floats, expected: Floats) -> Floats:
    """For each jump, the spurious information that a new bin starting there would remove."""
    weighted, before = drift * expected[:, None], expected.cumsum() - expected
    # The drift adds up to zero over each bin, so one running sum serves them all.
    excess = ((weighted.cumsum(axis=0) - weighted) ** 2).sum(axis=1)
    left = before - before[bins.starts][bins.of_jump]
    right = bins.total(expected)[bins.of_jump] - left
    both = np.minimum(left, right) > 1e-9
    return np.divide(excess * (left + right), left * right, out=np.zeros(len(left)), where=both)
