"""The path of penalized estimates from the empty model, on a working set that optimality grows.

All submodels are put on one scale: a coefficient times the standard deviation of a null term's score.
kappa is then a threshold in those standard deviations, and one path serves both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.inverse import ridged_inverse_root
from fmcure_core.numerics.marginal.likelihood import Point
from fmcure_core.selection.direct.space import TOLERANCE, ColumnSpace, Subfit
from fmcure_core.selection.group_lasso import group_lasso
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import Penalty

_NEWCOMERS = 20
# The cured fraction has vanished when the incidence scores are down to this share of the empty model's.
_VANISHED = 0.7


@dataclass(eq=False)
class ActivePenalty:
    """The penalty on a working set, as the optimizer takes it. Each step is a reweighted lasso."""

    penalty: Penalty
    kappa: Floats
    #: Of the penalized parameters.
    places: Ints
    deviation: Floats
    grouping: Grouping
    #: Which of them the last step set to zero.
    zeros: Bools | None = None
    _inverted: tuple[Floats, Floats] | None = None

    def value(self, parameters: Floats) -> float:
        sizes = self.grouping.sizes(parameters[self.places]) * self.deviation
        return float(self.penalty.value(sizes, self.kappa, sizes).sum())

    def weights(self, values: Floats) -> Floats:
        sizes = self.grouping.sizes(values) * self.deviation
        return self.penalty.slope(sizes, self.kappa, sizes) * self.deviation

    def step(self, parameters: Floats, plain: Floats, covariance: Floats) -> Floats:
        if self._inverted is None or self._inverted[0] is not covariance:
            root = ridged_inverse_root(covariance[self.places][:, self.places])
            self._inverted = covariance, root @ root.T
        curvature, now = self._inverted[1], parameters[self.places]
        target = now + plain[self.places]
        start = now if self.zeros is None else np.where(self.zeros, 0.0, now)
        best = group_lasso(curvature, curvature @ target, self.weights(now), self.grouping, start)
        self.zeros = self.grouping.sizes(best) == 0
        step = plain + covariance[:, self.places] @ (curvature @ (best - target))
        step[self.places] = best - now
        return step

    def exact(self, fit: Subfit) -> Subfit:
        """Returns the fit with exact zeros, as a search ends only within its tolerance of them."""
        state = fit.state.copy()
        if self.zeros is not None:
            state[self.places[self.zeros]] = 0.0
        return fit._replace(state=state)


class _PathPoint(NamedTuple):
    fit: Subfit
    scores: Floats
    #: The size of the gaps' scores in each submodel.
    score_sizes: Floats
    #: The penalized log-likelihood.
    objective: float = -np.inf


class PathSolver:
    def __init__(self, space: ColumnSpace, penalty: Penalty) -> None:
        self.space, self._penalty = space, penalty
        fit, optimum = space.maximise(space.empty())
        self._start = self._empty = self._point(fit, optimum.point)
        if space.problem.has_cure:
            # Even with no terms the cured can vanish. The scale then comes from the intercept's first guess.
            fit, held = space.maximise(space.empty(), hold_intercept=True)
            self._empty = self._point(fit, held.point)
            if self._has_cured(self._start):
                self._empty = self._start
            else:
                optimum = held
        self.deviation, self.design_effect = space.null_scores(optimum.point)
        self._first_deviation = self.deviation
        #: The least kappa at which no term enters.
        self.first_kappa = 1.01 * max(
            self._entry_kappas(each).max(initial=1e-3) for each in (self._start, self._empty)
        )

    def _point(self, fit: Subfit, at: Point, penalty: float = 0.0) -> _PathPoint:
        score_sizes = np.array([np.linalg.norm(scores) for _, scores, *_ in self.space.row_scores(at)])
        return _PathPoint(fit, self.space.scores(at), score_sizes + 1e-300, at.objective - penalty)

    def _entry_kappas(self, point: _PathPoint) -> Floats:
        """The kappa below which each column would enter."""
        grouping = self.space.grouping
        return np.where(grouping.kept, 0.0, grouping.sizes(point.scores) / self.deviation)

    def active_penalty(self, columns: Ints, kappa: float, deviation: Floats) -> ActivePenalty:
        own = np.flatnonzero(~self.space.grouping.kept[columns])
        grouping = self.space.grouping.of(columns[own])
        return ActivePenalty(
            self._penalty, np.array(kappa), self.space.n_frailty + own, deviation[columns[own]], grouping
        )

    def follow(self, kappas: Floats) -> Iterator[Subfit]:
        """Yields the penalized fit at each kappa.

        Latency terms that enter first can stand in for the cured, whose fraction then vanishes. No incidence
        term has a score after that, so the path would never find them. A second search, with the intercept
        held until they have entered, gets past that local maximum.
        """
        point, guide = self._start, self._empty
        problem = self.space.problem
        for kappa in kappas:
            # Scores grow as the cure status gets clearer, and the scale with them. It never shrinks.
            growth = np.maximum(point.score_sizes / self._empty.score_sizes, 1.0)
            self.deviation = self._first_deviation * growth[problem.blocks.number]
            point = self._solve_at(point, kappa)
            if self._has_cured(point):
                guide = point
            else:
                guide = self._solve_at(guide, kappa, hold_intercept=True)
                point = max(point, self._solve_at(guide, kappa), key=lambda each: each.objective)
            yield self.space.on(point.fit, self.space.support(point.fit))

    def _has_cured(self, point: _PathPoint) -> bool:
        return bool(point.score_sizes[0] >= _VANISHED * self._empty.score_sizes[0])

    def _solve_at(self, point: _PathPoint, kappa: float, hold_intercept: bool = False) -> _PathPoint:
        space, group = self.space, self.space.grouping.group
        working, is_maximised = space.support(point.fit), False
        while True:
            entry_kappas = self._entry_kappas(point)
            entry_kappas[working] = 0.0
            entering = np.flatnonzero(entry_kappas > kappa * (1.0 + TOLERANCE))
            if is_maximised and not len(entering):
                return point
            strongest = entering[np.argsort(-entry_kappas[entering])[:_NEWCOMERS]]
            working = np.union1d(working, np.flatnonzero(np.isin(group, group[strongest])))
            active_penalty, is_maximised = self.active_penalty(working, kappa, self.deviation), True
            fit, optimum = space.maximise(space.on(point.fit, working), active_penalty, hold_intercept)
            point = self._point(active_penalty.exact(fit), optimum.point, active_penalty.value(fit.state))
