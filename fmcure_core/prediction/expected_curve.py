"""The curve that the model expects the pooled gaps' Kaplan-Meier curve to follow."""

from itertools import pairwise

import numpy as np

from fmcure_core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    bounded_exp,
    totals,
)
from fmcure_core.numerics.baselines.base import hazard_at
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.prediction.next_gap import filtered
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.prediction.probabilities import given_u, on_death

# The model's mean hazard is taken over at most so many of the gaps at risk.
_MOST_AVERAGED = 4000


class Expectation:
    """Each gap's chance of an event in a step of time, given its covariates and all that came before.

    Kaplan-Meier's step is the mean of these over the gaps at risk, whatever censoring depends on. The frailty
    is averaged over what the subject's earlier gaps say of it. Plugging it in would lift the curve.
    """

    def __init__(self, problem: Problem, model: Model, solution: Solution, predictor: Predictor) -> None:
        if problem.record.background is not None:
            raise ValueError(
                "Kaplan-Meier's curve counts all the events, and with background the model only the excess."
            )
        self._problem, self._curves, self._predictor = problem, predictor.strata, predictor
        record, n = problem.record, len(problem.time)
        _, self._u, prior = np.array(predictor.frailty.grid()).T
        self._before = self._given_earlier_gaps(model, solution, prior, predictor.frailty.transition(self._u))
        linear = {
            name: problem.designs[name] @ solution.coefficients[own] for name, own in problem.blocks.items()
        }
        self._odds = bounded_exp(np.where(record.curable(n) & problem.has_cure, linear["incidence"], np.inf))
        self._relative = bounded_exp(linear["latency"] + (0.0 if record.offset is None else record.offset))
        self._gap, self._stratum = record.gap_of_rows(n), record.strata(n)
        self.entry = record.at_risk_from(n)
        if record.death_end is not None:
            lasts = np.diff(self._gap, append=n) > 0
            self._of_death, self._origin = (
                bounded_exp(linear["death"][lasts]),
                record.death_end[lasts] - problem.time,
            )
        # A gap's last row stands for as long as the gap might have gone on.
        self._end = np.where(
            np.diff(self._gap, append=n) > 0,
            np.inf,
            problem.time if record.row_end is None else record.row_end,
        )
        begin = 0.0 if record.begin is None else record.begin[self._gap]
        self._begin = np.where(np.diff(self._gap, prepend=-1) > 0, begin, np.roll(self._end, 1))
        self._at_begin, self._at_end = (
            self._baseline(np.where(np.isinf(t), 0.0, t)) for t in (self._begin, self._end)
        )

    def _baseline(self, times: Floats) -> Floats:
        return np.minimum(hazard_at(self._curves, self._stratum[self._gap], times), 1e100)

    def _given_earlier_gaps(
        self, model: Model, solution: Solution, prior: Floats, transition: Floats
    ) -> Floats:
        """Returns gaps by nodes: the frailty's distribution as each gap begins."""
        problem, u = self._problem, self._u[:, None]
        factors = np.exp(u), np.exp(self._predictor.frailty.loadings.incidence * u)
        with np.errstate(all="ignore"):
            likelihood = model.likelihood(problem)
            state = likelihood.state_of(solution)
            at, layout = likelihood.with_tails_of(state).predictors(state), likelihood.layout
            parts = [at.of(batch).given(*factors).log_likelihood.T for batch in layout.batches]
        own, real = np.empty((len(problem.time), len(prior))), ~layout.is_entry_term & ~layout.is_life
        own[problem.sequence[layout.gap[real]]] = np.vstack(parts)[real]
        subject = np.sort(problem.subject)
        before = np.roll(filtered(own, subject, prior, transition), 1, axis=0) @ transition
        before[np.diff(subject, prepend=-1) != 0] = prior
        return before[problem.sequence]

    def _chances(self, gaps: Ints, time: float, alive_at: float) -> tuple[Floats, Floats]:
        """Returns each gap's chance of being cured, and of being event-free at `time`.

        The second also asks that the subject is alive at `alive_at`.
        """
        levels = np.array([min(curve.hazard(np.array([time]))[0], 1e100) for curve in self._curves])
        reached = np.where(time < self._end, levels[self._stratum[self._gap]], self._at_end)
        of_rows = np.where(time <= self._begin, 0.0, reached - self._at_begin)
        hazard = totals(self._gap, self._relative * of_rows, len(self._odds))[gaps, None]
        given, weights = (
            given_u(self._odds[gaps, None], hazard, self._u, self._predictor.frailty),
            self._before[gaps],
        )
        if self._predictor.has_death:
            of_death = self._of_death[gaps] * np.minimum(
                self._predictor.curves[-1].hazard(self._origin[gaps] + alive_at), 10.0
            )
            weights = weights * np.exp(-of_death[:, None] * on_death(self._u, self._predictor.frailty))
        return (weights * given.cured).sum(axis=1), (weights * (given.cured + given.waiting)).sum(axis=1)

    def curve(self, members: Bools, times: Floats) -> tuple[Floats, float]:
        """At times that rise from 0 to the members' last; and the plateau that it would come down to."""
        problem, values, plateau = self._problem, [1.0], 0.0
        weights = problem.record.weights(len(members))
        # In order of risk, so that a thinned set is like the whole, however the rows were sorted.
        last = np.flatnonzero(np.isinf(self._end))
        risk = np.log(self._relative[last]) + self._before @ self._u + np.minimum(np.log(self._odds), 30.0)
        rank = np.lexsort((risk, self._stratum)).argsort()
        for begin, end in pairwise(times):
            gaps = np.flatnonzero(members & (problem.time > begin) & (self.entry < end))
            gaps, weight = _thinned(gaps[np.argsort(rank[gaps])], weights)
            share = 1.0
            if len(gaps):
                cured, then = self._chances(gaps, begin, begin)
                then = np.maximum(then, np.finfo(float).tiny)
                share = np.average(self._chances(gaps, end, begin)[1] / then, weights=weight)
                plateau = values[-1] * np.average(cured / then, weights=weight)
            values.append(values[-1] * share)
        return np.array(values), float(plateau)


def _thinned(gaps: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """At equal steps of weight, with the weights that they then stand for."""
    if len(gaps) <= _MOST_AVERAGED:
        return gaps, weights[gaps]
    reached = weights[gaps].cumsum()
    steps = (np.arange(_MOST_AVERAGED) + 0.5) * reached[-1] / _MOST_AVERAGED
    return gaps[reached.searchsorted(steps)], np.ones(_MOST_AVERAGED)
