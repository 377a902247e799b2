"""Kaplan and Meier's curve, under delayed entry and weights."""

from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Bools, Floats, total_from, totals


class KaplanMeier(NamedTuple):
    """The corners of the curve, and of its 95% band."""

    times: Floats
    survival: Floats
    lower: Floats
    upper: Floats


def at_risk(time: Floats, entry: Floats, weight: Floats, at: Floats) -> Floats:
    """The weight of the gaps that were entered before each time and had not ended before it."""
    return total_from(time, weight, at) - total_from(np.where(entry > 0, entry, -1.0), weight, at)


def kaplan_meier(
    time: Floats,
    event: Bools,
    entry: Floats | None = None,
    weight: Floats | None = None,
    sampled: bool = False,
) -> KaplanMeier:
    """The band is Greenwood's, on the log(-log) scale. It takes the gaps to be independent.

    Weights count copies unless they are `sampled`.
    """
    entry = np.zeros(len(time)) if entry is None else entry
    weight = np.ones(len(time)) if weight is None else weight
    times, which = np.unique(time[event], return_inverse=True)
    events, exposed = np.bincount(which, weight[event]), at_risk(time, entry, weight, times)
    survival = np.cumprod(np.maximum(1.0 - events / exposed, 0.0))
    with np.errstate(all="ignore"):
        variance = np.cumsum(events / exposed / (exposed - events))
        if sampled:
            variance = _jackknife(time, event, entry, weight, times, variance, exposed - events)
        factor = np.exp(NORMAL_QUANTILE * np.sqrt(variance) / np.log(survival))
        curves = [np.r_[1.0, each] for each in (survival, survival ** (1.0 / factor), survival**factor)]
    return KaplanMeier(np.r_[0.0, times, time.max()], *(np.r_[each, each[-1]] for each in curves))


def _jackknife(
    time: Floats, event: Bools, entry: Floats, weight: Floats, times: Floats, greenwood: Floats, left: Floats
) -> Floats:
    """The infinitesimal jackknife's variance of log S: the sum of the squares of the gaps' influences."""
    last, first = (times.searchsorted(each, side="right") for each in (time, entry))
    sums, squares = np.r_[0.0, np.where(np.isfinite(greenwood), greenwood, 0.0)], weight**2
    whole = sums[last] - sums[first] - event / np.r_[1.0, np.where(left > 0, left, 1.0)][last]

    def up_to(place: np.ndarray, values: Floats) -> Floats:
        return totals(place, squares * values, len(times) + 1).cumsum()

    # A gap that goes on past a time has the influence sums(time) - sums(entry).
    going = [up_to(first, sums[first] ** power) - up_to(last, sums[first] ** power) for power in range(3)]
    variance = up_to(last, whole**2) + going[0] * sums**2 - 2.0 * going[1] * sums + going[2]
    return np.where(np.isfinite(greenwood), np.maximum(variance[1:], 0.0), greenwood)


def mean_events(
    stop: Floats, event: Bools, dies: Bools, start: Floats, alive_from: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Returns the event times, and the mean number of events by each (Ghosh and Lin 2000).

    The dead have no more events. A gap is at risk of an event from `start`, and of death from `alive_from`.
    """
    times, which = np.unique(stop[event], return_inverse=True)
    rises = np.bincount(which, weight[event]) / at_risk(stop, start, weight, times)
    if dies.any():
        alive = kaplan_meier(stop, dies, alive_from, weight)
        rises *= alive.survival[np.searchsorted(alive.times, times) - 1]
    return times, rises.cumsum()
