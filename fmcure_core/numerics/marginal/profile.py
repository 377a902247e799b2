"""Intervals for theta and rho, and the test of theta = 0."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Floats
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.climber import climb
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.spread import spread_at
from fmcure_core.numerics.problem import Controls, Solution

Interval = tuple[float, float]
# With sigma this many standard errors from zero, its log-likelihood is close to a parabola.
_WELL_DETERMINED = 6.0
# The same for rho's distance from -1 and 1, on Fisher's scale.
_RHO_WELL_DETERMINED = 3.0


class FrailtyInference:
    """With sampling weights the likelihood ratio is not chi-squared: intervals are Wald's, with no test."""

    def __init__(self, model: MarginalLikelihood, solution: Solution, controls: Controls) -> None:
        assert solution.likelihood is not None
        self._unfitted, self._solution, self._errors = model, solution, solution.likelihood
        self._controls, self._own = controls, model.integrator.parameters(solution.variances)
        self._can_profile = model.problem.record.counts_copies

    @cached_property
    def _top(self) -> tuple[MarginalLikelihood, Point]:
        return solve.resume(self._unfitted, self._solution)

    def statistic(self) -> float | None:
        """Twice the gain over no frailty. Under AR(1) it has no known distribution, as rho is then lost."""
        if len(self._own) > 1 or not self._can_profile:
            return None
        if not self._own[0]:
            return 0.0
        state, coefficients = solve.state_of(self._unfitted, self._solution), self._solution.coefficients
        model = solve.without_frailty(self._unfitted).with_tails_of(state[1:])
        free, roughly = np.ones(model.size, dtype=bool), replace(self._controls, tolerance=1e-5)
        # A null that stopped at a lower maximum than the fit's own would pass for evidence of a frailty.
        begins = solve.highest(model, roughly).summit.point.state, state[1:]
        null = max(climb(model, model.adapted(each, 1), free, roughly).point.objective for each in begins)
        best = self._errors.log_likelihood - 0.5 * float(model.prior_precision @ coefficients**2)
        return max(2.0 * (best - null), 0.0)

    def theta_interval(self, tested: Callable[[], float | None]) -> Interval | None:
        """`tested` gives the statistic, which is needed only near zero."""
        sigma, theta_se = self._own[0], self._errors.theta_se
        if len(self._own) > 1 and theta_se:
            root = sigma * np.cos(self._own[1])
            return _squared(root, theta_se / (2.0 * root))
        if len(self._own) > 1 and sigma:
            model, at = self._top
            covariance = spread_at(model, at, self._controls.bins).covariance
            return _squared(*solve.innovation_sd(self._own, covariance[model.own, model.own]))
        error = theta_se / (2.0 * sigma) if theta_se else None
        if error is not None and sigma > _WELL_DETERMINED * error:
            return _squared(sigma, error)
        if not self._can_profile and theta_se and error:
            # Near zero theta is the normal one: sigma's lower limit would exclude a true 0 one time in six.
            return max(float(sigma**2 - NORMAL_QUANTILE * theta_se), 0.0), _squared(sigma, error)[1]
        if not self._can_profile:
            return None
        # Under AR(1) this is at sigma = 0. It bounds the frailty's variance, and so theta too.
        lower, statistic = 0.0, tested() or 0.0
        if statistic > NORMAL_QUANTILE**2:
            lower = self._end(0, sigma * (1.0 - NORMAL_QUANTILE / np.sqrt(statistic)), 0.0)
        upper = self._end(0, sigma + NORMAL_QUANTILE * min(error or 0.3, 0.5), solve.FURTHEST_SIGMA)
        return lower**2, np.inf if upper == solve.FURTHEST_SIGMA else upper**2

    def rho_interval(self) -> Interval | None:
        if len(self._own) < 2:
            return None
        if not self._own[0]:
            return -1.0, 1.0
        angle, error = self._own[1], self._errors.rho_se
        rho = np.sin(angle)
        if error and (1.0 - abs(rho) > _RHO_WELL_DETERMINED * error or not self._can_profile):
            ends = np.tanh(np.arctanh(rho) + np.array([-1, 1]) * NORMAL_QUANTILE * error / (1.0 - rho**2))
        elif self._can_profile:
            limits = -np.pi / 2, np.pi / 2
            ends = np.sin(
                [self._end(1, angle + np.clip(limit - angle, -0.4, 0.4), limit) for limit in limits]
            )
        else:
            return None
        return float(ends[0]), float(ends[1])

    def _end(self, place: int, value: float, limit: float) -> float:
        """Where the profile of a parameter has fallen far enough, or `limit` if it does not before that.

        It is Newton's method on the root of the deviance, kept inside a bracket.
        """
        model, top = self._top
        controls = replace(self._controls, tolerance=1e-3, max_iterations=100)
        free, at, within, beyond = np.arange(model.size) != place, top, self._own[place], None
        for _ in range(30):
            if abs(within - limit) < 1e-6:
                return limit
            state: Floats = at.state.copy()
            state[place] = value
            count = max(top.count, model.integrator.counts[2 if state[0] > 1 else 1])
            at = climb(model, model.adapted(state, count, at.rules), free, controls).point
            root = np.sqrt(2.0 * max(top.objective - at.objective, 1e-12))
            within, beyond = (value, beyond) if root < NORMAL_QUANTILE else (within, value)
            value -= (NORMAL_QUANTILE - root) * root / (at.score[place] or 1e-300)
            reach = abs(within) + 0.5
            far = within + np.clip(limit - within, -reach, reach) if beyond is None else beyond
            if not min(within, far) <= value <= max(within, far):
                value = far if beyond is None else (within + far) / 2.0
            elif abs(root - NORMAL_QUANTILE) < 0.02:
                break
        return float(value)


def _squared(root: float, error: float) -> Interval:
    return float(max(root - NORMAL_QUANTILE * error, 0.0) ** 2), float((root + NORMAL_QUANTILE * error) ** 2)
