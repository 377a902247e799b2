"""The profile likelihood of the mean cure fraction.

The fraction is held, and all else is maximised. The curve can be flat or have two humps, so its lower end is
approached both from the estimate and from zero.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Floats
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.held_fraction import HeldFraction
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.optimizer import Optimum, maximise
from fmcure_core.numerics.marginal.solve import NOBODY_CURED, maximise_accurately, solve_marginal
from fmcure_core.numerics.marginal.start import start, uncured_weights
from fmcure_core.numerics.problem import Controls, Problem, Solution

# Of a parameter, and of the root of the deviance at a limit.
_TOLERANCE, _CLOSE_ENOUGH = 2e-2, 0.05
_STEPS_FROM_ZERO, _MOST_RESTARTS = 4, 3
_ALL_CURED = 0.999
# The scaled incidence slopes that a search may begin with. Larger ones have nowhere to go.
_STEEPEST_START = 3.0
# A smaller gain in log-likelihood may be the error of the profile's rough searches.
_HIGHER = 0.05


class Height(NamedTuple):
    fraction: float
    objective: float
    #: The objective's derivative in the fraction.
    slope: float
    point: Point


class CureProfile:
    def __init__(
        self, model: MarginalLikelihood, solution: Solution, controls: Controls, share: Floats
    ) -> None:
        """`share` is each subject's weight in the mean."""
        self._free_model, best = model.resumed(solution)
        self._model, self._fit_controls = HeldFraction.of(self._free_model, share), controls
        self._controls = controls.loosened(_TOLERANCE, 60)
        estimate = float(np.clip(self._model.fraction_at(best.state), NOBODY_CURED, _ALL_CURED))
        self.best = Height(estimate, best.objective, 0.0, best)
        #: The highest point that has been seen.
        self.top = self.best
        self._solution = solution

    @cached_property
    def _error(self) -> float:
        return self._model.error_at(self.best.point.state, self._solution.covariance)

    @cached_property
    def design_factor(self) -> float:
        """The sandwich's error over the likelihood's (Rao and Scott 1984).

        It differs from 1 under clusters or sampling weights.
        """
        model, at, solution = self._free_model, self.best.point, self._solution
        has_errors = solution.converged and self.best.fraction > NOBODY_CURED
        if not (model.problem.record.needs_sandwich and has_errors):
            return 1.0
        plain = covariance_at(model, at, self._controls.bins, sandwich=False).matrix
        return self._error / self._model.error_at(at.state, plain[model.coefficients, model.coefficients])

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

    def higher_point(self) -> tuple[float, Optimum] | None:
        """Returns the cure fraction and the optimum that a free search reaches from the highest point seen.

        It is None if no point was higher than the fit. The search often ends in separation, at no maximum.
        """
        if self.top.objective <= self.best.objective + _HIGHER:
            return None
        found = maximise_accurately(self._free_model, self.top.point.state, self._fit_controls)
        return self._model.fraction_at(found.point.state), found

    def root(self, height: Height) -> float:
        """Returns the root of the deviance."""
        return float(np.sqrt(2.0 * max(self.top.objective - height.objective, 0.0)))

    def interval(self, quantile: float) -> tuple[float, float]:
        """Returns the least and greatest fraction whose root of the deviance is at most `quantile`.

        The root is taken over the `design_factor`. Wald's error only guides the search.
        """
        step, lower = float(np.clip(quantile * self._error, 1e-4, 0.1)), 0.0
        quantile *= self.design_factor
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


def has_profile(problem: Problem, solution: Solution) -> bool:
    """Returns whether a marginal fit's cure fraction has a profile.

    A group in which all or none are cured sends coefficients to infinity, but not the mean cure fraction.
    """
    in_incidence = solution.runaway < problem.blocks["incidence"].stop
    only_incidence = solution.status == "separation" and bool(in_incidence.all())
    return problem.has_cure and (solution.converged or only_incidence)


def solve_with_profile(model: MarginalLikelihood, controls: Controls) -> Solution:
    """Returns `solve_marginal`, started again for as long as the profile leads to a higher maximum."""
    solution, weights = solve_marginal(model, controls), model.problem.subject_weights
    for _ in range(_MOST_RESTARTS):
        if not has_profile(model.problem, solution):
            break
        profile = CureProfile(model, solution, controls, weights / weights.sum())
        profile.interval(NORMAL_QUANTILE)
        if (higher := profile.higher_point()) is None or not higher[1].converged:
            break
        if not (other := solve_marginal(model, controls, higher[1].point.state)).converged:
            break
        solution = other
    return solution
