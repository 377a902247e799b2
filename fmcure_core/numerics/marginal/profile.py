"""The profile likelihood of a frailty's parameters, and the test of no frailty."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.optimizer import maximise
from fmcure_core.numerics.marginal.solve import highest_maximum
from fmcure_core.numerics.problem import Controls, Solution


class FrailtyProfile:
    def __init__(
        self,
        model: MarginalLikelihood,
        solution: Solution,
        controls: Controls,
        statistic: Callable[[], float | None],
        quantile: float,
    ) -> None:
        """`statistic` gives `likelihood_ratio`, which the caller may have worked out already.

        `quantile` is half the width of an interval, in standard errors.
        """
        self.statistic, self.quantile = statistic, quantile
        assert solution.likelihood is not None
        self._unfitted, self._solution, self._controls = model, solution, controls
        self.errors, self.parameters = solution.likelihood, model.frailty.parameters_of(solution.variances)
        #: Whether the likelihood ratio is chi-squared. At theta = 0 a free loading has no meaning, so it is
        #: not.
        self.is_valid = not model.problem.record.needs_sandwich and not model.frailty.loadings.free

    @cached_property
    def _maximum(self) -> tuple[MarginalLikelihood, Point]:
        return self._unfitted.resumed(self._solution)

    def covariance(self) -> Floats:
        model, at = self._maximum
        return covariance_at(model, at, self._controls.bins).matrix[model.frailty.own, model.frailty.own]

    def likelihood_ratio(self) -> float | None:
        """Returns twice the gain in log-likelihood over no frailty."""
        full = self._unfitted
        if not full.frailty.has_test or not self.is_valid:
            return None
        if not full.frailty.sigma(self.parameters):
            return 0.0
        state = full.state_of(self._solution)[full.of_frailty.stop :]
        model = full.without_frailty().with_tails_of(state)
        free, roughly = np.ones(model.size, dtype=bool), replace(self._controls, tolerance=1e-5)
        # A null that stopped at a lower maximum than the fit's own would pass for evidence of a frailty.
        starts = highest_maximum(model, roughly).point.state, state
        null = max(maximise(model, model.adapted(each, 1), free, roughly).point.objective for each in starts)
        best = self.errors.log_likelihood - 0.5 * float(
            model.prior_precision @ self._solution.coefficients**2
        )
        return max(2.0 * (best - null), 0.0)

    def end(self, place: int, value: float, limit: float) -> float:
        """Returns the end of a parameter's interval towards `limit`, from a first guess at it.

        It is Newton's method on the root of the deviance, kept inside a bracket.
        """
        model, best = self._maximum
        controls = replace(self._controls, tolerance=1e-3, max_iterations=100)
        free, at, within, beyond = np.arange(model.size) != place, best, self.parameters[place], None
        for _ in range(30):
            if abs(within - limit) < 1e-6:
                return limit
            state: Floats = at.state.copy()
            state[place] = value
            count = max(best.count, model.frailty.node_counts[2 if model.frailty.sigma(state) > 1 else 1])
            at = maximise(model, model.adapted(state, count, at.rules), free, controls).point
            root = np.sqrt(2.0 * max(best.objective - at.objective, 1e-12))
            within, beyond = (value, beyond) if root < self.quantile else (within, value)
            value -= (self.quantile - root) * root / (at.score[place] or 1e-300)
            reach = abs(within) + 0.5
            far = within + np.clip(limit - within, -reach, reach) if beyond is None else beyond
            if not min(within, far) <= value <= max(within, far):
                value = far if beyond is None else (within + far) / 2.0
            elif abs(root - self.quantile) < 0.02:
                break
        return float(value)
