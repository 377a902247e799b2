"""The smallest m that reaches a wanted power, from rejections counted at a few sizes.

Power is the share of fits that converge, interpolated between the sizes, times their own power. For a Wald
test that is nearly probit(a + b sqrt(m)), with b >= 0. Each candidate size gets a likelihood-ratio test that
its power is the target, which needs no special case when some sizes always or never reject.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, chdtrc, log_ndtr, ndtr, ndtri, xlogy

from fmcure_core.shared import Bools, Floats
from simstudy.summarise.evidence import TAIL

#: How many times the largest simulated size the search goes to.
_REACH = 8
_CHI_SQUARE = ndtri(TAIL) ** 2


class SampleSize(NamedTuple):
    #: "within", "below" or "above" the simulated sizes, or "unknown".
    where: str
    #: NaN is what the results do not bound.
    m: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    #: The sizes that the curve is fitted to.
    sizes: tuple[float, ...] = ()
    #: Points of the curve between them: m, and the power.
    curve: tuple[Floats, ...] = ()


class _Counts(NamedTuple):
    m: Floats
    rejected: Floats
    #: Converged, and not rejected.
    accepted: Floats
    n: Floats

    def log_likelihood(self, eta: Floats) -> Floats:
        return log_ndtr(eta) @ self.rejected + log_ndtr(-eta) @ self.accepted

    def score(self, eta: Floats) -> Floats:
        density = -(eta**2 + np.log(2 * np.pi)) / 2
        up, down = (np.exp(density - log_ndtr(each)) for each in (eta, -eta))
        return self.rejected * up - self.accepted * down

    def failing(self, m: Floats) -> tuple[Floats, Floats]:
        """The share of failed fits and its error, on the arcsine scale, where the error is constant."""
        angle = np.arccos(np.sqrt((self.rejected + self.accepted) / self.n))
        places = np.log(m), np.log(self.m)
        return np.interp(*places, angle), np.interp(*places, 0.5 / np.sqrt(self.n))


def smallest_size(
    m: Floats, rejected: Floats, n: Floats, target: float, failed: Floats | int = 0
) -> SampleSize:
    """`m` ascends, and the `failed` are among the `n`. If the curve misfits, the first crossing decides."""
    if len(m) < 2:
        return SampleSize("unknown")
    counts = _Counts(m, rejected, n - failed - rejected, n)
    found, deviance = _fit(counts, target)
    if chdtrc(max(len(m) - 2, 1), deviance) < 0.01:
        return _at_first_crossing(counts, target)
    return SampleSize("unknown") if np.isnan([found.lower, found.upper]).all() else found


def _at_first_crossing(counts: _Counts, target: float) -> SampleSize:
    m, rejected, n = counts.m, counts.rejected, counts.n.astype(int)
    reaches, short = rejected >= target * n, bdtr(rejected, n, target) < TAIL
    lower = m[np.minimum.accumulate(short)].max(initial=0) or np.nan
    upper = _first(m, reaches & (bdtrc(np.maximum(rejected - 1, 0), n, target) < TAIL))
    if reaches[0] or not reaches.any():
        return SampleSize("below" if reaches[0] else "above", np.nan, lower, upper)
    near = slice(reaches.argmax() - 1, reaches.argmax() + 1)
    found = _fit(_Counts(*(each[near] for each in counts)), target)[0]
    # Two sizes close to the target bound nothing, but others that are clearly off it do.
    return found._replace(
        where="within", lower=np.fmax(found.lower, lower), upper=np.fmin(found.upper, upper)
    )


def _first(m: Floats, where: Bools) -> float:
    return float(m[where.argmax()]) if where.any() else np.nan


def _fit(counts: _Counts, target: float) -> tuple[SampleSize, float]:
    """And the curve's deviance."""
    m, candidates = counts.m, np.unique(np.r_[counts.m, np.geomspace(1, _REACH * counts.m[-1], 3000).round()])
    probits, best = _best_curve(counts, candidates)
    power = np.cos(counts.failing(candidates)[0]) ** 2 * ndtr(probits)
    reaches, is_clear = power >= target, 2 * (best - _profile(counts, candidates, target)) > _CHI_SQUARE
    size, upper = _first(candidates, reaches), _first(candidates, reaches & is_clear)
    lower = (
        np.fmin(_first(candidates, reaches | ~is_clear), candidates[-1])
        if is_clear[0] > reaches[0]
        else np.nan
    )
    where = "below" if size < m[0] else "within" if size <= m[-1] else "above"
    # With one size that neither always nor never rejects, ever steeper curves fit ever better.
    is_vague = np.count_nonzero(counts.rejected * counts.accepted) < 2
    # Outside the sizes, a curve whose steepness is unknown could cross anywhere.
    if is_vague or (where != "within" and np.isnan([lower, upper]).any()):
        size, lower, upper = np.nan, np.minimum(lower, m[-1]), np.maximum(upper, m[0])
    converged = np.maximum(counts.rejected + counts.accepted, 1)
    saturated = sum(xlogy(each, each / converged).sum() for each in (counts.rejected, counts.accepted))
    shown = (candidates >= m[0]) & (candidates <= m[-1])
    found = SampleSize(where, size, lower, upper, tuple(m), (candidates[shown], power[shown]))
    return found, max(2 * (saturated - best), 0.0)


def _best_curve(counts: _Counts, candidates: Floats) -> tuple[Floats, float]:
    """Its probit at each candidate, and its log-likelihood."""
    from scipy.optimize import minimize  # It takes a quarter of a second, and only power studies need it.

    root, total = np.sqrt(counts.m), counts.n.sum()
    design = np.column_stack([np.ones(len(root)), (root - root.mean()) / root.std()])

    def loss(line: Floats) -> tuple[Floats, Floats]:
        return -counts.log_likelihood(design @ line) / total, -counts.score(design @ line) @ design / total

    options = {"ftol": 1e-14, "gtol": 1e-10}
    found = minimize(loss, [0.0, 0.5], jac=True, bounds=[(None, None), (0, None)], options=options)
    return found.x[0] + found.x[1] * (np.sqrt(candidates) - root.mean()) / root.std(), -found.fun * total


def _profile(counts: _Counts, candidates: Floats, target: float) -> Floats:
    """For each candidate, the highest log-likelihood at which its power is the target.

    The higher the probit z of the converged fits there, the more of the others must fail.
    """
    distance, least = np.sqrt(counts.m) - np.sqrt(candidates)[:, None], ndtri(target)
    if (counts.rejected + counts.accepted == counts.n).all():
        return counts.log_likelihood(_best_through(counts, np.full(len(candidates), least), distance))
    angle, error = counts.failing(candidates)

    def shift(z: Floats) -> Floats:
        return (np.arccos(np.sqrt(target / ndtr(z))) - angle) / error

    def rises(z: Floats) -> Bools:
        rate = np.exp(-(z**2) / 2) / (np.sqrt(8 * np.pi * (ndtr(z) / target - 1)) * ndtr(z) * error)
        return counts.score(_best_through(counts, z, distance)).sum(axis=1) > shift(z) * rate

    z = _peak(rises, least, 7.0, len(candidates))
    return counts.log_likelihood(_best_through(counts, z, distance)) - shift(z) ** 2 / 2


def _best_through(counts: _Counts, z: Floats, distance: Floats) -> Floats:
    """Candidates by sizes: the probits of the best curve that has the probit z at the candidate."""

    def probits(log_slope: Floats) -> Floats:
        return z[:, None] + np.exp(log_slope)[:, None] * distance

    return probits(_peak(lambda at: (counts.score(probits(at)) * distance).sum(axis=1) > 0, -14, 5, len(z)))


def _peak(rises: Callable[[Floats], Bools], low: float, high: float, count: int) -> Floats:
    """Of many functions at once, by bisection."""
    at, step = np.full(count, (low + high) / 2), (high - low) / 4
    for _ in range(18):
        at, step = at + np.where(rises(at), step, -step), step / 2
    return at
