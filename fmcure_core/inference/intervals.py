"""What a result asks of its uncertainty, which the delta method or a bootstrap's percentiles answer."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fmcure_core.arguments import require_number
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.prediction.population import Population
from fmcure_core.prediction.predictor import Predictor, Profiles

#: The estimate, and its lower and upper limits.
Limits = tuple[Floats, Floats, Floats]


#: The least and the greatest value that a statistic can take.
Range = tuple[Floats | float, Floats | float]
Statistic = Callable[[Predictor], Floats]


class Intervals(Protocol):
    def at_level(self, level: float) -> Self: ...

    def of_statistic(
        self,
        fitted: Predictor,
        estimate: Floats,
        statistic: Statistic,
        within: Range,
        noise: Floats | float = 0.0,
    ) -> tuple[Floats, Floats, Floats]:
        """Returns the standard error and the limits of any function of the model.

        `statistic` may be a quicker approximation to `estimate`. `noise` is a further error of its own.
        """

    @property
    def varying(self) -> Ints:
        """The coefficients that vary at all."""

    def covariance(self, places: Ints) -> Floats:
        """Of those among these coefficients that vary."""

    def p_value(self, statistic: float, df: int) -> float:
        """Of Wald's statistic."""

    def of_cure(self, fitted: Predictor, rows: Profiles, averaged: bool) -> Limits:
        """`averaged` is over the frailty; otherwise that is zero."""

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits: ...

    def of_cure_fraction(self, population: Population) -> Limits: ...


def quantile(level: float = 0.95, df: float = np.inf) -> float:
    """Returns half the width of an interval, in standard errors."""
    require_number("level", level, 0.5, 0.9999)
    return float(ndtri(0.5 + level / 2) if np.isinf(df) else stdtrit(df, 0.5 + level / 2))


def wald(estimate: Floats, se: Floats, level: float = 0.95, df: float = np.inf) -> dict[str, Floats]:
    """Returns intervals and two-sided p-values. A dropped term, 0 with an se of 0, has a p-value of 1."""
    z = -np.abs(np.divide(estimate, se, out=np.where(estimate == 0, 0.0, np.inf), where=se != 0))
    half, p_value = quantile(level, df) * se, 2 * (ndtr(z) if np.isinf(df) else stdtr(df, z))
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - half,
        "upper": estimate + half,
        "p_value": p_value,
    }
