"""The path of penalized estimates from the empty model, on a working set that optimality grows.

Both submodels are put on one scale: a coefficient times the standard deviation of a null term's score.
kappa is then a threshold in those standard deviations, and one path serves both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmcure_core.numerics.arrays import Bools, Floats, Ints, totals
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.climber import PLAIN, Shrinkage, Summit, climb
from fmcure_core.numerics.marginal.integrator import Rule
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.model import INTERCEPT_PRIOR_SD, Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.selection.group_lasso import group_lasso
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import Penalty

PRIOR_SD = 2.5
_TOLERANCE = 1e-4
_NEWCOMERS = 20
# sigma = 0 is stationary, so a climb that started there could never leave.
_LEAST_SIGMA = 0.2


class Stop(NamedTuple):
    """A fit on some of the columns."""

    columns: Ints
    #: The frailty's parameters, the columns' coefficients and the log jumps.
    state: Floats
    rules: list[Rule] | None = None
    log_likelihood: float = np.nan
    settled: bool = True


class Space:
    """The likelihood on any few of many columns. Nothing in it is terms by terms."""

    def __init__(self, problem: Problem, model: Model, grouping: Grouping) -> None:
        self.problem, self.grouping, self.model = problem, grouping, model
        self.controls = replace(
            model.controls,
            tolerance=max(model.controls.tolerance, _TOLERANCE),
            max_iterations=min(model.controls.max_iterations, 200),
        )
        self.precision = np.full(problem.n_coefficients, (model.prior_sd or PRIOR_SD) ** -2.0)
        self.precision[: int(problem.has_cure)] = INTERCEPT_PRIOR_SD**-2.0
        bare = replace(
            problem,
            incidence=problem.incidence[:, :1],
            latency=problem.latency[:, :0],
            prior_precision=self.precision[: int(problem.has_cure)],
        )
        self._base = model.likelihood(bare)
        self.n_own, self._count = self._base.own.stop, self._base.integrator.counts[:2][-1]

    def likelihood(self, stop: Stop) -> MarginalLikelihood:
        problem, columns = self.problem, stop.columns
        alpha, beta = np.split(columns, [np.searchsorted(columns, problem.n_incidence)])
        designs = problem.incidence[:, alpha], problem.latency[:, beta - problem.n_incidence]
        return self._base.with_design(*designs, self.precision[columns]).with_tails_of(stop.state)

    def at(self, stop: Stop) -> tuple[MarginalLikelihood, Point]:
        likelihood = self.likelihood(stop)
        return likelihood, likelihood.at(stop.state, likelihood.rules(stop.state, self._count, stop.rules))

    def values(self, stop: Stop) -> Floats:
        return stop.state[self.n_own : self.n_own + len(stop.columns)]

    def coefficients(self, stop: Stop) -> Floats:
        every = np.zeros(self.problem.n_coefficients)
        every[stop.columns] = self.values(stop)
        return every

    def on(self, stop: Stop, columns: Ints, coefficients: Floats | None = None) -> Stop:
        every = self.coefficients(stop) if coefficients is None else coefficients
        parts = stop.state[: self.n_own], every[columns], stop.state[self.n_own + len(stop.columns) :]
        return stop._replace(columns=columns, state=np.concatenate(parts))

    def support(self, stop: Stop) -> Ints:
        own = self.grouping.of(stop.columns)
        return stop.columns[own.kept | (own.sizes(self.values(stop)) > 0)]

    def empty(self) -> Stop:
        bare = Stop(np.arange(int(self.problem.has_cure)), solve.start(self._base))
        return self.on(bare, np.flatnonzero(self.grouping.kept))

    def lifted(self, stop: Stop) -> Stop:
        if not self.n_own or abs(stop.state[0]) > _LEAST_SIGMA:
            return stop
        return stop._replace(state=np.r_[_LEAST_SIGMA, stop.state[1:]])

    def climb(self, stop: Stop, shrinkage: Shrinkage = PLAIN) -> tuple[Stop, Summit]:
        likelihood, at = self.at(self.lifted(stop))
        summit = climb(likelihood, at, np.ones(likelihood.size, dtype=bool), self.controls, shrinkage)
        at = summit.point
        return Stop(stop.columns, at.state, at.rules, at.log_likelihood, summit.status == "converged"), summit

    def scores(self, at: Point) -> Floats:
        """Of every column, without the prior."""
        problem, layout = self.problem, self._base.layout
        of_gaps = totals(layout.gap, at.odds_score, len(problem.incidence))
        of_rows = totals(layout.row, at.hazard_score, len(problem.latency))
        return np.concatenate([of_gaps @ problem.incidence, of_rows @ problem.latency])

    def score_spread(self, at: Point) -> Floats:
        """For each column, the root mean square over its submodel of a score's standard deviation."""
        problem, layout, spreads = self.problem, self._base.layout, []
        owner = problem.subject[layout.gap]
        root = np.sqrt(problem.record.copies(len(problem.time)))[layout.gap]
        for design, scores, whose, place in (
            (problem.incidence[:, 1:], at.odds_score / root, owner, layout.gap),
            (problem.latency, at.hazard_score / layout.of_rows(root), layout.of_rows(owner), layout.row),
        ):
            by_subject = csr_array((scores, (whose, place)), (problem.n_subjects, len(design))) @ design
            squares = np.einsum("mp,mp->p", by_subject, by_subject)
            spreads.append(np.sqrt(squares[squares > 0].mean()) if squares.any() else 1.0)
        return np.repeat(spreads, [problem.n_incidence, problem.latency.shape[1]])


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
            self._inverted = covariance, np.linalg.inv(covariance[np.ix_(self.places, self.places)])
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


class Trail:
    def __init__(self, space: Space, penalty: Penalty) -> None:
        self.space, self._penalty = space, penalty
        self._stop, summit = space.climb(space.empty())
        self.spread = space.score_spread(summit.point)
        self._pressure = self._pressures(summit.point)
        #: The least kappa at which no term enters.
        self.first_kappa = 1.001 * max(self._pressure.max(initial=0.0), 1e-3)
        self._kappa = self.first_kappa

    def _pressures(self, at: Point) -> Floats:
        """The kappa below which each column would enter."""
        grouping = self.space.grouping
        return np.where(grouping.kept, 0.0, grouping.sizes(self.space.scores(at)) / self.spread)

    def threshold(self, columns: Ints, kappa: float) -> Threshold:
        own = np.flatnonzero(~self.space.grouping.kept[columns])
        grouping = self.space.grouping.of(columns[own])
        return Threshold(
            self._penalty, np.array(kappa), self.space.n_own + own, self.spread[columns[own]], grouping
        )

    def follow(self, kappas: Floats) -> Iterator[Stop]:
        space, group = self.space, self.space.grouping.group
        for kappa in kappas:
            working, first_round = space.support(self._stop), True
            while True:
                pressure = self._pressure.copy()
                pressure[working] = 0.0
                pressing = np.flatnonzero(pressure > kappa * (1.0 + _TOLERANCE))
                # Where every term is past the penalty's reach, a smaller kappa changes nothing by itself.
                if not len(pressing) and not (first_round and self._is_shrunk()):
                    break
                strongest = pressing[np.argsort(-pressure[pressing])[:_NEWCOMERS]]
                working = np.union1d(working, np.flatnonzero(np.isin(group, group[strongest])))
                threshold, first_round = self.threshold(working, kappa), False
                stop, summit = space.climb(space.on(self._stop, working), threshold)
                self._stop, self._pressure = threshold.exact(stop), self._pressures(summit.point)
            self._kappa = kappa
            yield space.on(self._stop, space.support(self._stop))

    def _is_shrunk(self) -> bool:
        support = self.space.support(self._stop)
        threshold = self.threshold(support, self._kappa)
        return bool(threshold.weights(self.space.on(self._stop, support).state[threshold.places]).any())
