"""Cure probabilities and survival curves from linear predictors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, bounded_exp, logistic
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.tails import stretch

#: An asked time this close to a recorded one, relatively, is that time: 1.3 - 1 is not 0.3.
SAME_TIME = 2e-7
#: Survival that is exactly a half comes out of the solver a little to either side.
HALF = 0.5 + 1e-7


@dataclass(frozen=True, eq=False)
class Curve:
    """One stratum's baseline: the hazard of an uncured gap with average covariates."""

    times: Floats
    jumps: Floats
    #: The weight of the events at each time.
    counts: Floats
    #: Of the tail.
    shape: float

    def reached(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times * (1.0 + SAME_TIME), side="right")

    def hazard(self, times: Floats) -> Floats:
        """Cumulative, tail included."""
        hazard = np.r_[0.0, self.jumps.cumsum()][self.reached(times)]
        later = times > self.times[-1] * (1.0 + SAME_TIME)
        hazard[later] *= stretch(times[later], self.times[-1], self.shape)
        return hazard


def hazard_at(curves: tuple[Curve, ...], stratum: Ints, times: Floats) -> Floats:
    """The cumulative baseline hazard at each time, in its own stratum."""
    hazard = np.empty(len(times))
    for number, curve in enumerate(curves):
        hazard[stratum == number] = curve.hazard(times[stratum == number])
    return hazard


def baseline_curves(problem: Problem, jumps: Floats) -> tuple[Curve, ...]:
    return tuple(
        Curve(own.times, jumps[own.place], own.counts, problem.tail.shape(own, jumps[own.place]))
        for own in problem.strata
    )


def frailty_grid(variance: float) -> list[tuple[float, float]]:
    """Points and weights of the trapezoid rule, which converges geometrically on these integrands."""
    if variance == 0:
        return [(0.0, 1.0)]
    sigma = np.sqrt(variance)
    z = np.linspace(-7.0, 7.0, 2 * int(14 * max(sigma, 1.0)) + 1)
    density = np.exp(-0.5 * z**2)
    return list(zip(sigma * z, density / density.sum(), strict=True))


class Sloped(NamedTuple):
    """A probability, and its derivatives in the log odds, the log hazard and the frailty's sigma."""

    value: Floats
    #: 1 - value, without cancellation.
    complement: Floats
    in_odds: Floats
    in_hazard: Floats
    in_sigma: Floats


def cure_probability(log_odds: Floats, variance: float) -> Sloped:
    sums = np.zeros((5, *log_odds.shape))
    for u, weight in frailty_grid(variance):
        cured, uncured = logistic(-log_odds - u), logistic(log_odds + u)
        slope = -cured * uncured
        sums += weight * np.array([cured, uncured, slope, 0 * slope, slope * u / (np.sqrt(variance) or 1.0)])
    return Sloped(*sums)


def survival(
    log_odds: Floats, log_hazard: Floats, baseline: Floats, variance: float, of_uncured: bool
) -> Floats:
    """Rows by times (equation 1). The uncured are frailer than average, so their curve is weighted."""
    surviving, uncured = np.zeros((len(log_odds), baseline.shape[-1])), np.zeros((len(log_odds), 1))
    for u, weight in frailty_grid(variance):
        share = weight * logistic(log_odds + u)[:, None]
        surviving += share * np.exp(-bounded_exp(log_hazard + u)[:, None] * baseline)
        uncured += share
    return np.clip(surviving / uncured if of_uncured else 1.0 - uncured + surviving, 0.0, 1.0)


def sloped_survival(
    log_odds: Floats, log_hazard: Floats, baseline: Floats, variance: float, of_uncured: bool
) -> Sloped:
    failed, in_odds, in_hazard, in_sigma = np.zeros((4, len(log_odds), baseline.shape[-1]))
    for u, weight in frailty_grid(variance):
        share = weight * logistic(log_odds + u)[:, None]
        hazard = bounded_exp(log_hazard + u)[:, None] * np.minimum(baseline, 1e100)
        failed += (failing := share * -np.expm1(-hazard))
        in_odds += (by_odds := failing * logistic(-log_odds - u)[:, None])
        in_hazard += (by_hazard := share * hazard * np.exp(-hazard))
        in_sigma += (by_odds + by_hazard) * (u / (np.sqrt(variance) or 1.0))
    if of_uncured:
        cure = cure_probability(log_odds[:, None], variance)
        failed, in_hazard = failed / cure.complement, in_hazard / cure.complement
        in_odds = (in_odds + failed * cure.in_odds) / cure.complement
        in_sigma = (in_sigma + failed * cure.in_sigma) / cure.complement
    value = survival(log_odds, log_hazard, baseline, variance, of_uncured)
    return Sloped(value, failed, -in_odds, -in_hazard, -in_sigma)
