"""The smallest m that reaches a wanted power, from rejections counted at a few sizes.

A Wald test's power is nearly probit(a + b sqrt(m)). Written as probit(z + b (sqrt(m) - sqrt(M))), with z the
target's quantile and b >= 0, the size sought is the parameter M. Its interval is from the profile likelihood,
which needs no special case when some sizes always or never reject.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, log_ndtr, ndtr, ndtri, xlogy

from fmcure_core.shared import Floats

#: How many times the largest simulated size the search goes to.
_REACH = 8
_HALF_CHI_SQUARE = 1.9207


class SampleSize(NamedTuple):
    #: "within", "below" or "above" the simulated sizes, or "unknown".
    where: str
    #: NaN is what the results do not bound.
    m: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    slope: float = np.nan
    #: The sizes that the curve is fitted to.
    sizes: tuple[float, ...] = ()

    def power(self, m: Floats, target: float) -> Floats:
        return ndtr(ndtri(target) + self.slope * (np.sqrt(m) - np.sqrt(self.m)))


def smallest_size(m: Floats, rejected: Floats, n: Floats, target: float) -> SampleSize:
    """`m` ascends. If the curve misfits, as when failures cap the power, the first crossing decides."""
    if len(m) < 2:
        return SampleSize("unknown")
    found, deviance = _fit(m, rejected, n, target)
    if len(m) > 2 and chdtrc(len(m) - 2, deviance) < 0.01:
        found = _at_first_crossing(m, rejected, n, target)
    return SampleSize("unknown") if np.isnan([found.lower, found.upper]).all() else found


def _at_first_crossing(m: Floats, rejected: Floats, n: Floats, target: float) -> SampleSize:
    reaches = rejected >= target * n
    if not reaches.any() and np.argmax(rejected / n) < len(m) - 1:
        return SampleSize("unknown")
    first = max(int(reaches.argmax()) - 1, 0) if reaches.any() else len(m) - 2
    near = slice(first, first + 2)
    found = _fit(m[near], rejected[near], n[near], target)[0]
    # Two sizes close to the target bound nothing, but a smaller one that clearly falls short does.
    short = m[:first][bdtr(rejected, n.astype(int), target)[:first] < 0.025]
    return found._replace(lower=np.fmax(found.lower, short[-1])) if len(short) else found


def _fit(m: Floats, rejected: Floats, n: Floats, target: float) -> tuple[SampleSize, float]:
    candidates = np.unique(np.r_[m, np.geomspace(1, _REACH * m[-1], 3000).round()])
    distance, z = np.sqrt(m) - np.sqrt(candidates)[:, None], ndtri(target)
    # The log likelihood is concave in b, so bisection on its derivative finds each candidate's best.
    low, high = np.full(len(candidates), -14.0), np.full(len(candidates), 5.0)
    for _ in range(26):
        slope = np.exp((low + high) / 2)
        eta = z + slope[:, None] * distance
        density = -(eta**2) / 2
        pull = rejected * np.exp(density - log_ndtr(eta)) - (n - rejected) * np.exp(density - log_ndtr(-eta))
        rises = (pull * distance).sum(axis=1) > 0
        low, high = np.where(rises, np.log(slope), low), np.where(rises, high, np.log(slope))
    profile = (rejected * log_ndtr(eta) + (n - rejected) * log_ndtr(-eta)).sum(axis=1)
    saturated = (xlogy(rejected, rejected / n) + xlogy(n - rejected, 1 - rejected / n)).sum()

    tied = np.flatnonzero(profile > profile.max() - 1e-6)
    best, inside = tied[len(tied) // 2], np.flatnonzero(profile > profile.max() - _HALF_CHI_SQUARE)
    lower = candidates[inside[0]] if inside[0] else np.nan
    upper = candidates[inside[-1]] if inside[-1] < len(candidates) - 1 else np.nan
    where = "below" if candidates[best] < m[0] else "above" if candidates[best] > m[-1] else "within"
    # Outside the sizes, a curve whose steepness is unknown could cross anywhere.
    size = candidates[best] if where == "within" or np.isfinite([lower, upper]).all() else np.nan
    # With one size that neither always nor never rejects, ever steeper curves fit ever better.
    size = size if np.count_nonzero((rejected > 0) & (rejected < n)) > 1 else np.nan
    return SampleSize(where, size, lower, upper, slope[best], tuple(m)), 2 * (saturated - profile.max())
