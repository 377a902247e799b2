"""The marginal likelihood on any few of very many columns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.deaths import life_pieces
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.optimizer import PLAIN, Optimum, Shrinkage, maximise
from fmcure_core.numerics.marginal.quadrature import Rule
from fmcure_core.numerics.marginal.start import start
from fmcure_core.numerics.model import INTERCEPT_PRIOR_SD, Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.selection.grouping import Grouping

PRIOR_SD = 2.5
TOLERANCE = 1e-3


class Subfit(NamedTuple):
    """A fit on some of the columns."""

    columns: Ints
    #: The frailty's parameters, the columns' coefficients and the baseline's parameters.
    state: Floats
    rules: list[Rule] | None = None
    log_likelihood: float = np.nan
    converged: bool = True


class NullScores(NamedTuple):
    """For each column, how its score varies if it has no effect."""

    #: The standard deviation. But for the design effect, it is pooled over the submodel.
    deviation: Floats
    #: The variance under the sampling weights over that which the likelihood claims (Rao and Scott 1984). It
    #: differs by term, as it hangs on the weights of those who inform the term.
    design_effect: Floats


def with_priors(problem: Problem, model: Model) -> Problem:
    """Returns the problem with normal priors on every submodel."""
    deviations = np.where(problem.blocks.is_intercept, INTERCEPT_PRIOR_SD, model.prior_sd or PRIOR_SD)
    return replace(problem, prior_precision=deviations**-2.0)


class ColumnSpace:
    """Nothing in it is terms by terms."""

    def __init__(self, problem: Problem, model: Model, grouping: Grouping) -> None:
        self.problem, self.grouping, self.model = with_priors(problem, model), grouping, model
        self.controls = model.controls.loosened(TOLERANCE, 200)
        self._intercepts = np.flatnonzero(problem.blocks.is_intercept)
        #: With no slopes.
        self.bare = model.likelihood(self.problem.with_columns(self._intercepts))
        self.n_frailty, self._count = self.bare.of_frailty.stop, self.bare.frailty.node_counts[:2][-1]

    def likelihood(self, fit: Subfit) -> MarginalLikelihood:
        return self.bare.with_designs_of(self.problem.with_columns(fit.columns)).with_tails_of(fit.state)

    def at(self, fit: Subfit) -> tuple[MarginalLikelihood, Point]:
        likelihood = self.likelihood(fit)
        return likelihood, likelihood.adapted(fit.state, self._count, fit.rules)

    def values(self, fit: Subfit) -> Floats:
        return fit.state[self.n_frailty : self.n_frailty + len(fit.columns)]

    def coefficients(self, fit: Subfit) -> Floats:
        every = np.zeros(self.problem.n_coefficients)
        every[fit.columns] = self.values(fit)
        return every

    def on(self, fit: Subfit, columns: Ints, coefficients: Floats | None = None) -> Subfit:
        every = self.coefficients(fit) if coefficients is None else coefficients
        parts = fit.state[: self.n_frailty], every[columns], fit.state[self.n_frailty + len(fit.columns) :]
        return fit._replace(columns=columns, state=np.concatenate(parts))

    def support(self, fit: Subfit) -> Ints:
        own = self.grouping.of(fit.columns)
        return fit.columns[own.kept | (own.sizes(self.values(fit)) > 0)]

    def empty(self) -> Subfit:
        return self.on(Subfit(self._intercepts, start(self.bare)), np.flatnonzero(self.grouping.kept))

    def off_zero(self, fit: Subfit) -> Subfit:
        return fit._replace(state=self.bare.frailty.off_zero(fit.state))

    def maximise(
        self, fit: Subfit, shrinkage: Shrinkage = PLAIN, hold_intercept: bool = False
    ) -> tuple[Subfit, Optimum]:
        likelihood, at = self.at(self.off_zero(fit))
        free = np.ones(likelihood.size, dtype=bool)
        free[self.n_frailty : self.n_frailty + hold_intercept] = False
        optimum = maximise(likelihood, at, free, self.controls, shrinkage)
        at = optimum.point
        return Subfit(fit.columns, at.state, at.rules, at.log_likelihood, optimum.converged), optimum

    def row_scores(self, at: Point) -> Iterator[tuple[str, Floats, Ints, Ints]]:
        """Yields each submodel's scores in its linear predictor, with their design rows and gaps."""
        layout, problem = self.bare.layout, self.problem
        own, of_lives = ~layout.is_life, layout.of_rows(layout.is_life)
        yield "incidence", at.odds_score[own], layout.gap[own], layout.gap[own]
        yield (
            "latency",
            at.hazard_score[~of_lives],
            layout.row[~of_lives],
            layout.of_rows(layout.gap)[~of_lives],
        )
        if "death" in problem.designs:
            rows = life_pieces(problem)[0][layout.row[of_lives] - len(problem.designs["death"])]
            yield (
                "death",
                at.hazard_score[of_lives],
                rows,
                problem.record.gap_of_rows(len(problem.time))[rows],
            )

    def scores(self, at: Point) -> Floats:
        """Returns the score of every column, without the prior."""
        designs = self.problem.designs
        return np.concatenate(
            [
                totals(rows, scores, len(designs[name])) @ designs[name]
                for name, scores, rows, _ in self.row_scores(at)
            ]
        )

    def _score_squares(self, at: Point, divisor: Floats, unit: Ints) -> Floats:
        """Returns each slope's squared scores, summed over subjects or clusters.

        Each square is divided by the `divisor` of its gaps.
        """
        problem, squares = self.problem, []
        for name, scores, rows, gaps in self.row_scores(at):
            design, cells = problem.designs[name], (unit[gaps], rows)
            by_subject = (
                csr_array((scores / np.sqrt(divisor)[gaps], cells), (unit.max() + 1, len(design))) @ design
            )
            squares.append(np.einsum("mp,mp->p", by_subject, by_subject))
        return np.where(problem.blocks.is_intercept, 0.0, np.concatenate(squares))

    def null_scores(self, at: Point) -> NullScores:
        problem, grouping = self.problem, self.grouping
        cluster = problem.record.cluster
        modelled = actual = self._score_squares(at, problem.copies, problem.subject)
        if cluster is not None:
            actual = self._score_squares(at, np.ones(len(cluster)), cluster)
        effect = np.ones(problem.n_coefficients)
        if problem.record.needs_sandwich:
            modelled = self._score_squares(at, problem.weights, problem.subject)
            above, below = (totals(grouping.group, each, len(grouping.widths)) for each in (actual, modelled))
            effect = np.divide(above, below, out=np.ones(len(above)), where=below > 0)[grouping.group]
        by_block = [modelled[block] for block in problem.blocks.values()]
        deviations = [np.sqrt(each[each > 0].mean()) if each.any() else 1.0 for each in by_block]
        deviation = np.array(deviations)[problem.blocks.number]
        return NullScores(deviation * np.sqrt(effect), effect)
