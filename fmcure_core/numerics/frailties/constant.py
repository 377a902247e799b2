"""One normal frailty for each subject. Its only parameter is sigma, the root of theta."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.frailties.base import FrailtyModel, Interval
from fmcure_core.numerics.marginal.adaptive import AdaptiveRule
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import Rule
from fmcure_core.numerics.paper.structures import ConstantStructure, Structure
from fmcure_core.numerics.problem import Problem

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.profile import FrailtyProfile

#: No search goes beyond this sigma.
FURTHEST_SIGMA = 10.0
# With sigma this many standard errors from zero, its log-likelihood is close to a parabola.
_WELL_DETERMINED = 6.0


class ConstantFrailty(FrailtyModel):
    name, label = "constant", "constant frailty"
    start: ClassVar[tuple[float, ...]] = (1.0,)
    node_counts, first_node_count = (9, 15, 25, 41, 67, 109, 175), 5
    has_test = True

    def structure(self, problem: Problem) -> Structure:
        return ConstantStructure(problem)

    def rule(self, batch: Batch, count: int) -> Rule:
        return AdaptiveRule.standard(batch, count)

    def errors(self, parameters: Floats, covariance: Floats) -> tuple[float | None, float | None]:
        return float(2.0 * abs(parameters[0]) * np.sqrt(covariance[0, 0])), None

    def theta_interval(self, profile: "FrailtyProfile") -> Interval | None:
        sigma, theta_se = profile.parameters[0], profile.errors.theta_se
        error = theta_se / (2.0 * sigma) if theta_se else None
        if error is not None and sigma > _WELL_DETERMINED * error:
            return squared_interval(sigma, error, profile.quantile)
        if profile.is_valid:
            return profile_of_sigma(profile, error)
        if not (theta_se and error):
            return None
        # Near zero theta is the normal one: sigma's lower limit would exclude a true 0 one time in six.
        lower = max(float(sigma**2 - profile.quantile * theta_se), 0.0)
        return lower, squared_interval(sigma, error, profile.quantile)[1]


def profile_of_sigma(profile: "FrailtyProfile", error: float | None) -> Interval:
    """Returns the profile likelihood's interval for sigma squared."""
    sigma, lower, statistic = profile.parameters[0], 0.0, profile.statistic() or 0.0
    if statistic > profile.quantile**2:
        lower = profile.end(0, sigma * (1.0 - profile.quantile / np.sqrt(statistic)), 0.0)
    upper = profile.end(0, sigma + profile.quantile * min(error or 0.3, 0.5), FURTHEST_SIGMA)
    return lower**2, np.inf if upper == FURTHEST_SIGMA else upper**2


def squared_interval(root: float, error: float, quantile: float) -> Interval:
    """Returns Wald's interval for a standard deviation, squared."""
    return float(max(root - quantile * error, 0.0) ** 2), float((root + quantile * error) ** 2)
