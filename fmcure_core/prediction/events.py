"""The expected number of events by a time since entry, allowing for cure and for death.

For each value of the frailty, the renewal equation of the gaps is solved on a grid. Each rise is weighed by
the chance of being alive, and the sum is averaged over the frailty.

Rounded times come in periods, such as months. If these are few enough, they are the grid.
"""

import numpy as np
from scipy.special import exprel

from fmcure_core.data.rounding import unit_of
from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.prediction.predictor import Predictor, Profiles
from fmcure_core.prediction.probabilities import given_u, on_death

FINE, ROUGH = 256, 32
# A time this much shorter than the longest gets a grid of its own.
_SHORT = 1 / 4
_ROWS_AT_ONCE = 2000
# In periods: a month in years may be written as 0.083.
_WRITTEN_ERROR = 0.01
_NEGLIGIBLE_WEIGHT = 1e-9
# Gauss-Legendre points of the first cell, crowded towards zero, where a frail subject's survival falls.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_EARLY, _EARLY_WEIGHTS = ((_ROOTS + 1) / 2) ** 3, 1.5 * _WEIGHTS * ((_ROOTS + 1) / 2) ** 2


def expected_events(
    predictor: Predictor, rows: Profiles, times: Floats, averaged: bool, cells: int = FINE
) -> Floats:
    """Returns rows by times."""
    if period := _period(predictor):
        # The grid holds the total up to a period's end half a period later. Between ends, a smooth
        # baseline's total is interpolated.
        ended = _rounded_down(times, period) if predictor.has_jumps else times
        times = np.where(ended > 0, ended + period / 2, 0.0)
    values, left = np.zeros((len(rows.stratum), len(times))), times > 0
    while left.any():
        own = left & (times >= _SHORT * times[left].max())
        for first in range(0, len(values), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            values[part, own] = _on_one_grid(predictor, rows.take(part), times[own], averaged, cells, period)
        left &= ~own
    return values


def _period(predictor: Predictor) -> float:
    """Returns the step between the times at which the model has events, or 0 if it has them at any time."""
    if not (predictor.has_exact_ties or predictor.has_jumps):
        return 0.0
    if predictor.roles.rounding is not None and not predictor.has_jumps:
        return predictor.roles.rounding
    return unit_of(np.concatenate([curve.times for curve in predictor.strata]))


def _rounded_down(times: Floats, period: float) -> Floats:
    """Returns the end of the last period that is over by each time."""
    return period * np.floor(times / period + _WRITTEN_ERROR) if period else times


def _on_one_grid(
    predictor: Predictor, rows: Profiles, times: Floats, averaged: bool, cells: int, period: float
) -> Floats:
    step, frailty = times.max() / (cells - 0.5), predictor.frailty_if(averaged)
    if step < 2 * period:
        step, cells = period, int(np.ceil(times.max() / period + 0.5))
    ends = step * (np.arange(cells) + 0.5)
    # Jumps already lie at the ends of periods. A smooth hazard has to be read there.
    rounding = 0.0 if predictor.has_jumps else period
    hazard = np.minimum(predictor.hazard(rows, _rounded_down(np.r_[step * _EARLY, ends], rounding)), 1e100)
    # One who dies in a period can still have an event in it.
    before = np.maximum(step * np.maximum(np.arange(cells), 0.25) - period / 2, 0.0)
    of_death = predictor.death_hazard(rows, _rounded_down(before, rounding))
    odds, rises = bounded_exp(rows.log_odds)[:, None], np.zeros((len(hazard), cells))
    for node in (each for each in frailty.grid() if each.weight > _NEGLIGIBLE_WEIGHT):
        given = given_u(odds, hazard, node.u, frailty)
        again = given.susceptible if predictor.roles.cure == "each" else np.ones_like(odds)
        if predictor.roles.clock == "calendar":
            total, cured = given.hazard[:, len(_EARLY) :], given.cured * (predictor.roles.cure == "each")
            if predictor.has_exact_ties and period:
                total = _one_a_period(total, cured, step / period)
            own = _on_the_calendar(total, cured)
        else:
            own = _renewals(np.exp(-given.hazard), again)
        rises += node.weight * given.susceptible * own * np.exp(-of_death * on_death(node.u, frailty))
    return np.array([np.interp(times, np.r_[0.0, ends], np.r_[0.0, each]) for each in rises.cumsum(axis=1)])


def _one_a_period(hazard: Floats, cured: Floats, periods: float) -> Floats:
    """Returns the hazard of a Poisson process whose mean is that of at most one event in each period.

    `periods` is their number in a cell of the grid.
    """
    chance = -np.expm1(-np.diff(hazard, prepend=0.0) / periods)
    ending = np.clip(chance * cured, 1e-12, 1.0 - 1e-12)
    return (periods * chance * -np.log1p(-ending) / ending).cumsum(axis=1)


def _renewals(survival: Floats, again: Floats) -> Floats:
    """Returns the events at each point of the grid, for one who is not cured at first.

    A gap's survival on the grid is its mean over each cell, which keeps its mean length. The equation is a
    convolution, solved by Fourier's transform with a damping that keeps the far end from wrapping round.
    """
    lasting = survival[:, len(_EARLY) :].copy()
    lasting[:, 0] = np.maximum(survival[:, : len(_EARLY)] @ _EARLY_WEIGHTS, 1e-6)
    cells = lasting.shape[1]
    damping = 1e-5 ** (np.arange(cells) / cells)
    gap = np.fft.rfft(-np.diff(lasting, prepend=1.0) * damping, 2 * cells)
    return np.fft.irfft(gap / (1.0 - again * gap))[:, :cells] / damping


def _on_the_calendar(hazard: Floats, cured: Floats) -> Floats:
    """Returns the same where events are a Poisson process, which each ends with the chance `cured`."""
    # An infinite jump is one more event, as nobody has two at one time.
    is_infinite = hazard > 1e50
    hazard = np.where(
        is_infinite, np.where(is_infinite, 0.0, hazard).max(axis=1, keepdims=True) + 1.0, hazard
    )
    return np.diff(hazard * exprel(-hazard * cured), prepend=0.0)
