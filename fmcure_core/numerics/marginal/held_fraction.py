"""The marginal likelihood with the mean cure fraction held, by solving the intercept from it."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, gram, logistic
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.quadrature import Rule


class HeldFraction(MarginalLikelihood):
    """Its intercept follows from the other parameters, and its score is along that constraint."""

    design: Floats
    share: Floats
    fraction: float

    @classmethod
    def of(cls, model: MarginalLikelihood, share: Floats) -> Self:
        held, design = cls.__new__(cls), model.problem.designs["incidence"][model.problem.first_gaps]
        vars(held).update(vars(model), design=design, share=share)
        return held

    def holding(self, fraction: float) -> Self:
        other = copy(self)
        other.fraction = fraction
        return other

    def _cured(self, state: Floats) -> tuple[Floats, Floats]:
        """Returns subjects by nodes: the chance of cure, and the weight."""
        frailty, parameters = self.frailty, state[self.of_frailty]
        fitted = frailty.fitted(
            np.r_[frailty.variances_of(parameters[frailty.own]), frailty.free_loadings(parameters)[0]]
        )
        _, u, weight = np.array(fitted.grid()).T
        log_odds = (self.design @ state[self.of_odds])[:, None] + fitted.loadings.incidence * u
        return -log_odds, self.share[:, None] * weight

    def fraction_at(self, state: Floats) -> float:
        logits, weight = self._cured(state)
        return float(np.vdot(weight, logistic(logits)))

    def error_at(self, state: Floats, covariance: Floats) -> float:
        """Returns Wald's error of the fraction, from the covariance of the incidence coefficients alone."""
        logits, weight = self._cured(state)
        cured, own = logistic(logits), slice(self.design.shape[1])
        slope = (weight * cured * (1.0 - cured)).sum(axis=1) @ self.design
        return float(np.sqrt(max(float(slope @ covariance[own, own] @ slope), 1e-300)))

    def _solved(self, state: Floats) -> Floats:
        """Newton's method on the logit of the mean, which is nearly a line in the intercept."""
        (logits, weight), shift = self._cured(state), 0.0
        for _ in range(100):
            cured = logistic(logits - shift)
            mean, slope = np.vdot(weight, cured), np.vdot(weight, cured * (1.0 - cured))
            error = np.log(mean * (1.0 - self.fraction) / ((1.0 - mean) * self.fraction))
            shift += np.clip(error * mean * (1.0 - mean) / slope, -1.0 - abs(error), 1.0 + abs(error))
            if not abs(error) > 1e-6:
                break
        solved = state.copy()
        solved[self.of_odds.start] += shift
        return solved

    def _constraint(self, state: Floats) -> tuple[Floats, Floats, float]:
        """Returns the derivatives of the constraint.

        They are the intercept's first derivatives in the other parameters, minus its second derivatives in
        the slopes, and the fraction's derivative in the intercept.
        """
        logits, weight = self._cured(state)
        cured = logistic(logits)
        slopes, falling = np.zeros(self.size), weight * cured * (1.0 - cured)
        slopes[self.of_odds] = -falling.sum(axis=1) @ self.design
        for place in range(self.of_frailty.stop):
            moved = self._cured(state + 1e-6 * (np.arange(len(state)) == place))
            slopes[place] = (np.vdot(moved[1], logistic(moved[0])) - np.vdot(weight, cured)) / 1e-6
        in_intercept = slopes[self.of_odds.start]
        along = -slopes / in_intercept
        bend = (
            gram(self.design + along[self.of_odds], (falling * (1.0 - 2.0 * cured)).sum(axis=1))
            / in_intercept
        )
        along[self.of_odds.start] = 0.0
        return along, bend, in_intercept

    def _along(self, point: Point) -> Point:
        along, *_ = constraint = self._constraint(point.state)
        return replace(
            point, score=point.score + point.score[self.of_odds.start] * along, constraint=constraint
        )

    def adapted(
        self, state: Floats, count: int, near: list[Rule] | None = None, closely: bool = True
    ) -> Point:
        return self._along(super().adapted(self._solved(state), count, near, closely))

    def at(self, state: Floats, rules: list[Rule]) -> Point:
        return self._along(super().at(self._solved(state), rules))

    def in_free_parameters(self, information: Floats, at: Point) -> Floats:
        (along, bend, _), intercept = at.constraint, self.of_odds.start
        information[:, : self.size] += np.outer(information[:, intercept], along)
        information[: self.size] += np.outer(along, information[intercept])
        information[self.of_odds, self.of_odds] += at.score[intercept] * bend
        return information
