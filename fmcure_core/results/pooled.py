"""Kaplan-Meier's curve of the pooled gaps, and the curve that the model expects it to follow."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fmcure_core.numerics.arrays import (
    NORMAL_QUANTILE,
    Bools,
    Floats,
    Ints,
    bounded_exp,
    logistic,
    total_from,
    totals,
)
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.gap import Conditional
from fmcure_core.results.curves import frailty_grid, hazard_at
from fmcure_core.results.estimate import Inside

# The model's mean hazard is taken over at most so many of the gaps at risk.
_MOST_AVERAGED = 4000


class KaplanMeier(NamedTuple):
    """The corners of the curve, and of its 95% band."""

    times: Floats
    survival: Floats
    lower: Floats
    upper: Floats


def at_risk(time: Floats, entry: Floats, weight: Floats, at: Floats) -> Floats:
    """The weight of the gaps that were entered before each time and had not ended before it."""
    return total_from(time, weight, at) - total_from(np.where(entry > 0, entry, -1.0), weight, at)


def kaplan_meier(
    time: Floats,
    event: Bools,
    entry: Floats | None = None,
    weight: Floats | None = None,
    sampled: bool = False,
) -> KaplanMeier:
    """The band is Greenwood's, on the log(-log) scale. It takes the gaps to be independent.

    Weights count copies unless they are `sampled`.
    """
    entry, weight = (
        np.zeros(len(time)) if entry is None else entry,
        np.ones(len(time)) if weight is None else weight,
    )
    times, which = np.unique(time[event], return_inverse=True)
    events, exposed = np.bincount(which, weight[event]), at_risk(time, entry, weight, times)
    survival = np.cumprod(np.maximum(1.0 - events / exposed, 0.0))
    with np.errstate(all="ignore"):
        variance = np.cumsum(events / exposed / (exposed - events))
        if sampled:
            variance = _jackknife(time, event, entry, weight, times, variance, exposed - events)
        factor = np.exp(NORMAL_QUANTILE * np.sqrt(variance) / np.log(survival))
        curves = [np.r_[1.0, each] for each in (survival, survival ** (1.0 / factor), survival**factor)]
    return KaplanMeier(np.r_[0.0, times, time.max()], *(np.r_[each, each[-1]] for each in curves))


def _jackknife(
    time: Floats, event: Bools, entry: Floats, weight: Floats, times: Floats, greenwood: Floats, left: Floats
) -> Floats:
    """The infinitesimal jackknife's variance of log S: the sum of the squares of the gaps' influences."""
    last, first = (times.searchsorted(each, side="right") for each in (time, entry))
    sums, squares = np.r_[0.0, np.where(np.isfinite(greenwood), greenwood, 0.0)], weight**2
    whole = sums[last] - sums[first] - event / np.r_[1.0, np.where(left > 0, left, 1.0)][last]

    def up_to(place: np.ndarray, values: Floats) -> Floats:
        return totals(place, squares * values, len(times) + 1).cumsum()

    # A gap that goes on past a time has the influence sums(time) - sums(entry).
    going = [up_to(first, sums[first] ** power) - up_to(last, sums[first] ** power) for power in range(3)]
    variance = up_to(last, whole**2) + going[0] * sums**2 - 2.0 * going[1] * sums + going[2]
    return np.where(np.isfinite(greenwood), np.maximum(variance[1:], 0.0), greenwood)


class Expectation:
    """Each gap's chance of an event in a step of time, given its covariates and all that came before.

    Kaplan-Meier's step is the mean of these over the gaps at risk, whatever censoring depends on. The frailty
    is averaged over what the subject's earlier gaps say of it. Plugging it in would lift the curve.
    """

    def __init__(self, fit: Inside) -> None:
        self._problem = problem = fit.analysis.problem
        record, n, self._curves = problem.record, len(problem.time), fit.predictor.curves
        self._u, prior = np.array(frailty_grid(fit.predictor.variance)).T
        self._before = self._given_earlier_gaps(fit, prior)
        alpha, beta = np.split(fit.solution.coefficients, [problem.n_incidence])
        self._log_odds = problem.incidence @ alpha + (0.0 if problem.has_cure else np.inf)
        self._relative = bounded_exp(
            problem.latency @ beta + (0.0 if record.offset is None else record.offset)
        )
        self._gap = np.arange(n) if record.pieces is None else np.repeat(np.arange(n), record.pieces)
        self._stratum = np.zeros(n, dtype=np.intp) if record.stratum is None else record.stratum
        self.entry = np.zeros(n) if record.entry is None else record.entry
        # A gap's last row stands for as long as the gap might have gone on.
        self._end = np.where(
            np.diff(self._gap, append=n) > 0,
            np.inf,
            problem.time if record.row_end is None else record.row_end,
        )
        self._begin = np.where(np.diff(self._gap, prepend=-1) > 0, 0.0, np.roll(self._end, 1))
        self._at_begin, self._at_end = (
            self._baseline(np.where(np.isinf(t), 0.0, t)) for t in (self._begin, self._end)
        )

    def _baseline(self, times: Floats) -> Floats:
        return np.minimum(hazard_at(self._curves, self._stratum[self._gap], times), 1e100)

    def _given_earlier_gaps(self, fit: Inside, prior: Floats) -> Floats:
        """Gaps by frailties."""
        problem, rho = self._problem, fit.analysis.variance_and_rho[1]
        with np.errstate(all="ignore"):
            likelihood = fit.analysis.model.likelihood(problem)
            state = solve.state_of(likelihood, fit.solution)
            at, layout = likelihood.with_tails_of(state).predictors(state), likelihood.layout
            parts = [
                Conditional(at.of(block), np.exp(self._u)[:, None]).log_likelihood.T
                for block in layout.blocks
            ]
        own, real = np.empty((len(problem.time), len(prior))), ~layout.is_ghost
        own[problem.sequence[layout.gap[real]]] = np.vstack(parts)[real]
        transition = np.eye(len(prior))
        if rho is not None and len(prior) > 1:
            spread = max(fit.predictor.variance * (1.0 - rho**2), 1e-6)
            transition = softmax(-0.5 * (self._u - rho * self._u[:, None]) ** 2 / spread, axis=1)
        sample, before = fit.analysis.gaps.sample, np.tile(prior, (len(own), 1))
        gaps = sample.first_gaps
        while len(gaps := gaps[np.diff(sample.subject, append=-1)[gaps] == 0] + 1):
            before[gaps] = softmax(np.log(before[gaps - 1] + 1e-300) + own[gaps - 1], axis=1) @ transition
        return before[problem.sequence]

    def _surviving(self, gaps: np.ndarray, time: float) -> Floats:
        now = np.array([min(curve.hazard(np.array([time]))[0], 1e100) for curve in self._curves])[
            self._stratum[self._gap]
        ]
        of_rows = np.where(
            time <= self._begin, 0.0, np.where(time < self._end, now, self._at_end) - self._at_begin
        )
        hazard = np.bincount(self._gap, self._relative * of_rows)[gaps, None] * np.exp(self._u)
        return self._cured(gaps) + (
            self._before[gaps] * logistic(self._log_odds[gaps, None] + self._u) * np.exp(-hazard)
        ).sum(1)

    def _cured(self, gaps: np.ndarray) -> Floats:
        return (self._before[gaps] * logistic(-self._log_odds[gaps, None] - self._u)).sum(axis=1)

    def curve(self, members: Bools, times: Floats) -> tuple[Floats, float]:
        """At times that rise from 0 to the members' last; and the plateau that it would come down to."""
        problem, values, plateau = self._problem, [1.0], 0.0
        weights = problem.record.weights(len(members))
        # In order of risk, so that a thinned set is like the whole, however the rows were sorted.
        last = np.flatnonzero(np.isinf(self._end))
        risk = np.log(self._relative[last]) + self._before @ self._u + np.minimum(self._log_odds, 30.0)
        rank = np.lexsort((risk, self._stratum)).argsort()
        for begin, end in pairwise(times):
            gaps = np.flatnonzero(members & (problem.time > begin) & (self.entry < end))
            gaps, weight = _thinned(gaps[np.argsort(rank[gaps])], weights)
            share = 1.0
            if len(gaps):
                then = np.maximum(self._surviving(gaps, begin), np.finfo(float).tiny)
                share = np.average(self._surviving(gaps, end) / then, weights=weight)
                plateau = values[-1] * np.average(self._cured(gaps) / then, weights=weight)
            values.append(values[-1] * share)
        return np.array(values), float(plateau)


def _thinned(gaps: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """At equal steps of weight, with the weights that they then stand for."""
    if len(gaps) <= _MOST_AVERAGED:
        return gaps, weights[gaps]
    reached = weights[gaps].cumsum()
    steps = (np.arange(_MOST_AVERAGED) + 0.5) * reached[-1] / _MOST_AVERAGED
    return gaps[reached.searchsorted(steps)], np.ones(_MOST_AVERAGED)
