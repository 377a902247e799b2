"""The marginal likelihood on any few of very many columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.marginal.climber import PLAIN, Shrinkage, Summit, climb
from fmcure_core.numerics.marginal.integrator import Rule
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.start import lifted, start
from fmcure_core.numerics.model import INTERCEPT_PRIOR_SD, Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.selection.grouping import Grouping

PRIOR_SD = 2.5
TOLERANCE = 1e-3


class Stop(NamedTuple):
    """A fit on some of the columns."""

    columns: Ints
    #: The frailty's parameters, the columns' coefficients and the log jumps.
    state: Floats
    rules: list[Rule] | None = None
    log_likelihood: float = np.nan
    settled: bool = True


class NullScores(NamedTuple):
    """For each column, how its score varies if it has no effect."""

    #: The standard deviation. But for the design effect, it is pooled over the submodel.
    spread: Floats
    #: The variance under the sampling weights over that which the likelihood claims (Rao and Scott 1984). It
    #: differs by term, as it hangs on the weights of those who inform the term.
    design_effect: Floats


def prior_precision(problem: Problem, model: Model) -> Floats:
    """On both submodels."""
    precision = np.full(problem.n_coefficients, (model.prior_sd or PRIOR_SD) ** -2.0)
    precision[: int(problem.has_cure)] = INTERCEPT_PRIOR_SD**-2.0
    return precision


def bare_likelihood(problem: Problem, model: Model) -> MarginalLikelihood:
    """With no slopes."""
    precision = prior_precision(problem, model)[: int(problem.has_cure)]
    designs = problem.incidence[:, :1], problem.latency[:, :0]
    return model.likelihood(
        replace(problem, incidence=designs[0], latency=designs[1], prior_precision=precision)
    )


def designs_of(problem: Problem, columns: Ints) -> tuple[Floats, Floats]:
    alpha, beta = np.split(columns, [np.searchsorted(columns, problem.n_incidence)])
    return problem.incidence[:, alpha], problem.latency[:, beta - problem.n_incidence]


class Space:
    """Nothing in it is terms by terms."""

    def __init__(self, problem: Problem, model: Model, grouping: Grouping) -> None:
        self.problem, self.grouping, self.model = problem, grouping, model
        self.controls = replace(
            model.controls,
            tolerance=max(model.controls.tolerance, TOLERANCE),
            max_iterations=min(model.controls.max_iterations, 200),
        )
        self.precision = prior_precision(problem, model)
        self._base = bare_likelihood(problem, model)
        self.n_own, self._count = self._base.own.stop, self._base.integrator.counts[:2][-1]

    def likelihood(self, stop: Stop) -> MarginalLikelihood:
        designs = designs_of(self.problem, stop.columns)
        return self._base.with_design(*designs, self.precision[stop.columns]).with_tails_of(stop.state)

    def at(self, stop: Stop) -> tuple[MarginalLikelihood, Point]:
        likelihood = self.likelihood(stop)
        return likelihood, likelihood.adapted(stop.state, self._count, stop.rules)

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
        bare = Stop(np.arange(int(self.problem.has_cure)), start(self._base))
        return self.on(bare, np.flatnonzero(self.grouping.kept))

    def lifted(self, stop: Stop) -> Stop:
        return stop._replace(state=lifted(self._base, stop.state))

    def climb(
        self, stop: Stop, shrinkage: Shrinkage = PLAIN, hold_intercept: bool = False
    ) -> tuple[Stop, Summit]:
        likelihood, at = self.at(self.lifted(stop))
        free = np.ones(likelihood.size, dtype=bool)
        free[self.n_own : self.n_own + hold_intercept] = False
        summit = climb(likelihood, at, free, self.controls, shrinkage)
        at = summit.point
        return Stop(stop.columns, at.state, at.rules, at.log_likelihood, summit.status == "converged"), summit

    def scores(self, at: Point) -> Floats:
        """Of every column, without the prior."""
        problem, layout = self.problem, self._base.layout
        of_gaps = totals(layout.gap, at.odds_score, len(problem.incidence))
        of_rows = totals(layout.row, at.hazard_score, len(problem.latency))
        return np.concatenate([of_gaps @ problem.incidence, of_rows @ problem.latency])

    def _score_squares(self, at: Point, divisor: Floats) -> list[Floats]:
        """For each submodel's slopes, the sum over subjects of the squared score over their gaps' divisor."""
        problem, layout, squares = self.problem, self._base.layout, []
        owner, root = problem.subject[layout.gap], np.sqrt(divisor)[layout.gap]
        for design, scores, whose, place in (
            (problem.incidence[:, 1:], at.odds_score / root, owner, layout.gap),
            (problem.latency, at.hazard_score / layout.of_rows(root), layout.of_rows(owner), layout.row),
        ):
            by_subject = csr_array((scores, (whose, place)), (problem.n_subjects, len(design))) @ design
            squares.append(np.einsum("mp,mp->p", by_subject, by_subject))
        return squares

    def null_scores(self, at: Point) -> NullScores:
        problem, grouping = self.problem, self.grouping
        record, n = problem.record, len(problem.time)
        actual = self._score_squares(at, record.copies(n))
        if record.counts_copies:
            modelled, effect = actual, np.ones(problem.n_coefficients)
        else:
            modelled = self._score_squares(at, record.weights(n))
            above, below = (
                totals(grouping.group[int(problem.has_cure) :], np.concatenate(each), len(grouping.widths))
                for each in (actual, modelled)
            )
            effect = np.divide(above, below, out=np.ones(len(above)), where=below > 0)[grouping.group]
        spreads = [np.sqrt(each[each > 0].mean()) if each.any() else 1.0 for each in modelled]
        spread = np.repeat(spreads, [problem.n_incidence, problem.latency.shape[1]])
        return NullScores(spread * np.sqrt(effect), effect)
