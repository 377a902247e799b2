"""Frailty distributions. In all but gamma, u has mean zero and the given variance."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import digamma, polygamma

from fmcure_core.shared import Floats

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario

Shape = tuple[int, ...]
_T_DEGREES = 5
#: The two humps of the mixture lie this many standard deviations from zero.
_HUMP = 0.9


def _normal(rng: np.random.Generator, variance: float, size: Shape) -> Floats:
    return np.sqrt(variance) * rng.standard_normal(size)


def _log_gamma(rng: np.random.Generator, variance: float, size: Shape) -> Floats:
    """The log of a gamma frailty, whose shape k solves trigamma(k) = variance."""
    shape = 0.5 + 1.0 / variance
    for _ in range(40):  # Newton's method on 1 / trigamma, which is nearly a line.
        value = polygamma(1, shape)
        shape += value * (1.0 - value / variance) / polygamma(2, shape)
    return _log_of_gamma(rng, shape, size) - digamma(shape)


def _log_of_gamma(rng: np.random.Generator, shape: float, size: Shape) -> Floats:
    # A gamma variable of small shape underflows, so it is drawn as Gamma(k + 1) * U^(1 / k).
    return np.log(rng.gamma(shape + 1.0, size=size)) - rng.exponential(size=size) / shape


def _gamma(rng: np.random.Generator, variance: float, size: Shape) -> Floats:
    """exp(u) has mean 1 and this variance."""
    return _log_of_gamma(rng, 1.0 / variance, size) + np.log(variance)


def _t(rng: np.random.Generator, variance: float, size: Shape) -> Floats:
    return np.sqrt(variance * (_T_DEGREES - 2) / _T_DEGREES) * rng.standard_t(_T_DEGREES, size)


def _mixture(rng: np.random.Generator, variance: float, size: Shape) -> Floats:
    hump = np.where(rng.random(size) < 0.5, -_HUMP, _HUMP)
    return np.sqrt(variance) * (hump + np.sqrt(1.0 - _HUMP**2) * rng.standard_normal(size))


FRAILTY_DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, float, Shape], Floats]] = {
    "normal": _normal,
    "loggamma": _log_gamma,
    "t": _t,
    "mixture": _mixture,
    "gamma": _gamma,
}


def draw_frailties(scenario: "Scenario", shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """`shape` is subjects by gaps. A frailty that stays the same has one column."""
    m, gaps = shape
    if scenario.frailty_variance < 1e-12:
        return np.zeros((m, 1))
    distribution = FRAILTY_DISTRIBUTIONS[scenario.frailty_distribution]
    first = distribution(rng, scenario.frailty_variance, (m, 1))
    if scenario.frailty == "constant":
        return first
    chain = np.hstack([first, distribution(rng, scenario.theta, (m, gaps - 1))])
    for gap in range(1, gaps):
        chain[:, gap] += scenario.rho * chain[:, gap - 1]
    return chain
