"""Cure probabilities and survival curves from linear predictors."""

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, logistic
from fmcure_core.numerics.problem import Problem


def baseline_hazard(problem: Problem, jumps: Floats, times: Floats) -> Floats:
    """The cumulative hazard of an uncured gap with average covariates, tail included."""
    risk_sets = problem.risk_sets
    hazard = risk_sets.accumulate(jumps)[np.searchsorted(risk_sets.event_times, times, side="right")]
    later = times > risk_sets.event_times[-1]
    hazard[later] *= problem.tail.stretch(times[later], risk_sets, jumps)
    return hazard


def frailty_grid(variance: float) -> list[tuple[float, float]]:
    """Points and weights of the trapezoid rule, which converges geometrically on these integrands."""
    if variance == 0:
        return [(0.0, 1.0)]
    sigma = np.sqrt(variance)
    z = np.linspace(-7.0, 7.0, 2 * int(14 * max(sigma, 1.0)) + 1)
    density = np.exp(-0.5 * z**2)
    return list(zip(sigma * z, density / density.sum(), strict=True))


def cure_probability(log_odds: Floats, variance: float) -> Floats:
    return np.sum([weight * logistic(-log_odds - u) for u, weight in frailty_grid(variance)], axis=0)


def survival(
    log_odds: Floats, log_hazard: Floats, baseline: Floats, variance: float, of_uncured: bool
) -> Floats:
    """Rows by times (equation 1). The uncured are frailer than average, so their curve is weighted."""
    surviving, uncured = np.zeros((len(log_odds), len(baseline))), np.zeros((len(log_odds), 1))
    for u, weight in frailty_grid(variance):
        share = weight * logistic(log_odds + u)[:, None]
        surviving += share * np.exp(-np.outer(bounded_exp(log_hazard + u), baseline))
        uncured += share
    return np.clip(surviving / uncured if of_uncured else 1.0 - uncured + surviving, 0.0, 1.0)
