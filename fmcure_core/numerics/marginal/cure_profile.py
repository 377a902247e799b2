"""The profile likelihood of the mean cure fraction.

The fraction is held by solving the intercept from it, and all else is maximised. The curve can be flat or
have two humps, so its lower end is approached both from the estimate and from zero.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, gram, logistic
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.optimizer import maximise
from fmcure_core.numerics.marginal.quadrature import Rule
from fmcure_core.numerics.marginal.solve import NOBODY_CURED
from fmcure_core.numerics.marginal.start import start, uncured_weights
from fmcure_core.numerics.problem import Controls, Solution

# Of a parameter, and of the root of the deviance at a limit.
_TOLERANCE, _CLOSE_ENOUGH = 2e-2, 0.05
_STEPS_FROM_ZERO = 4
_ALL_CURED = 0.999
# The scaled incidence slopes that a search may begin with. Larger ones have nowhere to go.
_STEEPEST_START = 3.0


class HeldFraction(MarginalLikelihood):
    """Its intercept follows from the other parameters, and its score is along that constraint."""

    design: Floats
    share: Floats
    fraction: float

    @classmethod
    def of(cls, model: MarginalLikelihood, design: Floats, share: Floats) -> Self:
        """`design` has the incidence row of each subject, and `share` its weight in the mean."""
        held = cls.__new__(cls)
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


class Height(NamedTuple):
    fraction: float
    objective: float
    #: The objective's derivative in the fraction.
    slope: float
    point: Point


class CureProfile:
    def __init__(
        self,
        model: MarginalLikelihood,
        solution: Solution,
        controls: Controls,
        design: Floats,
        share: Floats,
        estimate: float,
    ) -> None:
        fitted, best = model.resumed(solution)
        self._model, self._controls = (
            HeldFraction.of(fitted, design, share),
            controls.loosened(_TOLERANCE, 60),
        )
        self.best = Height(float(np.clip(estimate, NOBODY_CURED, _ALL_CURED)), best.objective, 0.0, best)
        #: The highest point that has been seen.
        self.top = self.best

    def _height(self, fraction: float, state: Floats) -> Height:
        model = self._model.holding(fraction)
        state = model.frailty.off_zero(state)
        slopes = slice(model.of_odds.start + 1, model.of_odds.stop)
        state[slopes] /= max(np.abs(state[slopes]).max(initial=0.0) / _STEEPEST_START, 1.0)
        free, near = np.arange(model.size) != model.of_odds.start, self.best.point
        for _ in range(5):
            model = model.with_tails_of(state)
            at = maximise(
                model, model.adapted(state, near.count, near.rules, closely=False), free, self._controls
            ).point
            if model.with_tails_of(state := at.state) is model:
                break
        objective = at.objective if np.isfinite(at.objective) else -np.inf
        found = Height(fraction, objective, at.score[model.of_odds.start] / at.constraint[2], at)
        if objective > self.top.objective:
            self.top = found
        return found

    @cached_property
    def at_zero(self) -> Height:
        """From a start at which all are slow, and no parameter is at a limit."""
        if self.best.fraction <= NOBODY_CURED:
            return self.best
        model, state = self._model, self.best.point.state.copy()
        fresh = start(model, uncured_weights(model, 1.0))
        state[model.size :], state[model.of_hazard] = fresh[model.size :], 0.5 * state[model.of_hazard]
        return self._height(NOBODY_CURED, state)

    def root(self, height: Height) -> float:
        """Returns the root of the deviance."""
        return float(np.sqrt(2.0 * max(self.top.objective - height.objective, 0.0)))

    def interval(self, quantile: float, error: float) -> tuple[float, float]:
        """Returns the least and greatest fraction whose root of the deviance is at most `quantile`.

        `error` is Wald's, and only guides the search.
        """
        step, lower = float(np.clip(quantile * error, 1e-4, 0.1)), 0.0
        if self.root(self.at_zero) > quantile:
            lower = self._limit(self.best, self.best.fraction - step, self.at_zero.fraction, quantile)
            outside = self.at_zero
            for fraction in np.linspace(NOBODY_CURED, lower, _STEPS_FROM_ZERO + 1)[1:]:
                inside = self._height(fraction, outside.point.state)
                if self.root(inside) < quantile - _CLOSE_ENOUGH:
                    lower = self._limit(inside, (fraction + outside.fraction) / 2, outside.fraction, quantile)
                    break
                outside = inside
        elif self.best.fraction > NOBODY_CURED:
            # The lower end is known, but a higher maximum may lie between, and would move the upper end.
            between = self.at_zero
            for fraction in np.linspace(NOBODY_CURED, self.best.fraction, _STEPS_FROM_ZERO + 1)[1:-1]:
                between = self._height(fraction, between.point.state)
        inside = max(self.best, self.top, key=lambda each: each.fraction)
        return lower, self._limit(inside, inside.fraction + step, _ALL_CURED, quantile)

    def _limit(self, inside: Height, guess: float, far: float, quantile: float) -> float:
        """Newton's method on the root of the deviance, kept between a point inside and one beyond."""
        for _ in range(20):
            if not min(inside.fraction, far) < guess < max(inside.fraction, far):
                guess = (inside.fraction + far) / 2
            if abs(far - inside.fraction) < 1e-3 * guess:
                break
            at = self._height(guess, inside.point.state)
            if (root := self.root(at)) < quantile:
                inside = at
            else:
                far = guess
            change = -(quantile - root) * root / at.slope if at.slope and np.isfinite(root) else np.inf
            guess += float(np.clip(change, -0.15, 0.15))
            if abs(root - quantile) < _CLOSE_ENOUGH and abs(change) < 0.01:
                break
        return float(np.median([guess, inside.fraction, far]))

    def curve(self, fractions: Floats) -> Floats:
        """Returns the log-likelihood below its top at rising fractions: the higher of the two approaches."""

        def walk(first: Height, places: Floats) -> Iterator[float]:
            for fraction in places:
                yield (first := self._height(fraction, first.point.state)).objective

        below, above = fractions[fractions < self.best.fraction], fractions[fractions >= self.best.fraction]
        lower = np.maximum(list(walk(self.at_zero, below)), list(walk(self.best, below[::-1]))[::-1])
        return np.r_[lower, list(walk(self.best, above))] - self.top.objective
