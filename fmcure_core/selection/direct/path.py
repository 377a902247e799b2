"""The path of penalized estimates from the empty model, on a working set that optimality grows.

Both submodels are put on one scale: a coefficient times the standard deviation of a null term's score.
kappa is then a threshold in those standard deviations, and one path serves both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.inverse import ridged_inverse_root
from fmcure_core.numerics.marginal.likelihood import Point
from fmcure_core.selection.direct.space import TOLERANCE, Space, Stop
from fmcure_core.selection.group_lasso import group_lasso
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import Penalty

_NEWCOMERS = 20
# The cured fraction has vanished when the incidence scores are down to this share of the empty model's.
_VANISHED = 0.7


@dataclass(eq=False)
class Threshold:
    """The penalty on a working set, as the climber takes it. Each step is a reweighted lasso."""

    penalty: Penalty
    kappa: Floats
    #: Of the penalized parameters.
    places: Ints
    spread: Floats
    grouping: Grouping
    #: Which of them the last step set to zero.
    zeros: Bools | None = None
    _inverted: tuple[Floats, Floats] | None = None

    def value(self, parameters: Floats) -> float:
        sizes = self.grouping.sizes(parameters[self.places]) * self.spread
        return float(self.penalty.value(sizes, self.kappa, sizes).sum())

    def weights(self, values: Floats) -> Floats:
        sizes = self.grouping.sizes(values) * self.spread
        return self.penalty.slope(sizes, self.kappa, sizes) * self.spread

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

    def exact(self, stop: Stop) -> Stop:
        """A climb ends within its tolerance of the zeros."""
        state = stop.state.copy()
        if self.zeros is not None:
            state[self.places[self.zeros]] = 0.0
        return stop._replace(state=state)


class _Place(NamedTuple):
    stop: Stop
    scores: Floats
    #: The size of the gaps' scores in each submodel.
    unrest: Floats
    #: The penalized log-likelihood.
    height: float = -np.inf


class Trail:
    def __init__(self, space: Space, penalty: Penalty) -> None:
        self.space, self._penalty = space, penalty
        stop, summit = space.climb(space.empty())
        self._start = self._empty = self._place(stop, summit.point)
        if space.problem.has_cure:
            # Even with no terms the cured can vanish. The scale then comes from the intercept's first guess.
            stop, held = space.climb(space.empty(), hold_intercept=True)
            self._empty = self._place(stop, held.point)
            if self._has_cured(self._start):
                self._empty = self._start
            else:
                summit = held
        self.spread, self.design_effect = space.null_scores(summit.point)
        self._first_spread = self.spread
        #: The least kappa at which no term enters.
        self.first_kappa = 1.01 * max(
            self._pressure(each).max(initial=1e-3) for each in (self._start, self._empty)
        )

    def _place(self, stop: Stop, at: Point, penalty: float = 0.0) -> _Place:
        unrest = np.array([np.linalg.norm(at.odds_score), np.linalg.norm(at.hazard_score)])
        return _Place(stop, self.space.scores(at), unrest + 1e-300, at.objective - penalty)

    def _pressure(self, place: _Place) -> Floats:
        """The kappa below which each column would enter."""
        grouping = self.space.grouping
        return np.where(grouping.kept, 0.0, grouping.sizes(place.scores) / self.spread)

    def threshold(self, columns: Ints, kappa: float, spread: Floats) -> Threshold:
        own = np.flatnonzero(~self.space.grouping.kept[columns])
        grouping = self.space.grouping.of(columns[own])
        return Threshold(
            self._penalty, np.array(kappa), self.space.n_own + own, spread[columns[own]], grouping
        )

    def follow(self, kappas: Floats) -> Iterator[Stop]:
        """Latency terms that enter first can stand in for the cured, whose fraction then vanishes.

        No incidence term has a score after that, so the path would never find them. A second climb, with the
        intercept held until they have entered, gets past that local maximum.
        """
        place, guide = self._start, self._empty
        problem = self.space.problem
        for kappa in kappas:
            # Scores grow as the cure status gets clearer, and the scale with them. It never shrinks.
            growth = np.maximum(place.unrest / self._empty.unrest, 1.0)
            self.spread = self._first_spread * np.repeat(
                growth, [problem.n_incidence, problem.latency.shape[1]]
            )
            place = self._settle(place, kappa)
            if self._has_cured(place):
                guide = place
            else:
                guide = self._settle(guide, kappa, hold_intercept=True)
                place = max(place, self._settle(guide, kappa), key=lambda each: each.height)
            yield self.space.on(place.stop, self.space.support(place.stop))

    def _has_cured(self, place: _Place) -> bool:
        return bool(place.unrest[0] >= _VANISHED * self._empty.unrest[0])

    def _settle(self, place: _Place, kappa: float, hold_intercept: bool = False) -> _Place:
        space, group = self.space, self.space.grouping.group
        working, climbed = space.support(place.stop), False
        while True:
            pressure = self._pressure(place)
            pressure[working] = 0.0
            pressing = np.flatnonzero(pressure > kappa * (1.0 + TOLERANCE))
            if climbed and not len(pressing):
                return place
            strongest = pressing[np.argsort(-pressure[pressing])[:_NEWCOMERS]]
            working = np.union1d(working, np.flatnonzero(np.isin(group, group[strongest])))
            threshold, climbed = self.threshold(working, kappa, self.spread), True
            stop, summit = space.climb(space.on(place.stop, working), threshold, hold_intercept)
            place = self._place(threshold.exact(stop), summit.point, threshold.value(stop.state))
