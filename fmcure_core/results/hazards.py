"""Proportional hazards: a test of a trend in each latency effect, and the effects period by period."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Bools, Floats, Ints
from fmcure_core.numerics.inverse import inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.aliasing import aliased
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.spread import sandwiched
from fmcure_core.numerics.problem import Problem
from fmcure_core.results.analysis import Analysis, analysed
from fmcure_core.results.checking import chi_squared
from fmcure_core.results.estimate import Estimate, unpenalized_analysis

_PERIODS_TESTED, _PERIODS_DRAWN = 8, 5


class _Added(NamedTuple):
    """One Newton step from the fit, with latency columns added at zero. It covers the latency slopes."""

    #: Of the added columns, those that are not aliased. The others stay at zero.
    is_free: Bools
    step: Floats
    inverse_information: Floats
    covariance: Floats
    #: Rows of mixes of the slopes that have no effect.
    idle: Floats


def marginal_analysis(result: Estimate) -> Analysis:
    """The unpenalized marginal fit of a result's terms, at whose maximum score tests are taken."""
    analysis = unpenalized_analysis(result)
    if not analysis.model.is_marginal:
        model = replace(analysis.model, estimator="marginal", ties="auto").for_data(
            analysis.gaps.sample.has_ties
        )
        analysis = analysed(analysis.gaps, model)
    if not analysis.converged:
        raise ValueError(
            f"The check needs a marginal fit of these terms, which did not converge. {analysis.message}"
        )
    return analysis


def hazards_test(analysis: Analysis) -> pd.DataFrame:
    """Score tests for a trend in each latency effect over the rank of time, which is taken in steps."""
    groups = analysis.gaps.encoding.groups("latency")
    cut, period, edges = _in_periods(analysis.problem, _PERIODS_TESTED)
    trend = (period - (len(edges) - 2) / 2.0) / len(edges)
    added = _added(analysis, cut, cut.latency * trend[:, None])
    free = np.flatnonzero(added.is_free)
    new = cut.latency.shape[1] + free
    information = np.linalg.inv(added.inverse_information[np.ix_(new, new)])
    score, variance = (
        information @ added.step[new],
        information @ added.covariance[np.ix_(new, new)] @ information,
    )
    places = {name: np.isin(free, own) for name, own in (groups | {"(all)": tuple(free)}).items()}
    rows = [(name, *chi_squared(score[own], variance[np.ix_(own, own)])) for name, own in places.items()]
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value"])


def effects_by_period(analysis: Analysis, columns: Ints) -> pd.DataFrame:
    """Each latency slope, let free in periods with equal numbers of events: one Newton step from the fit.

    It is NaN in a period where it cannot be told from the baseline or the other terms.
    """
    cut, period, edges = _in_periods(analysis.problem, _PERIODS_DRAWN)
    parts, count = [], len(edges) - 1
    for column in columns:
        place = analysis.problem.n_incidence + column
        added = _added(analysis, cut, cut.latency[:, [column]] * (period[:, None] == np.arange(1, count)))
        mix = np.zeros((count, len(added.step)))
        mix[:, column], mix[1:, 1 - count :] = 1.0, np.eye(count - 1)
        is_known = (np.abs(mix @ added.idle.T) < 1e-5).all(axis=1)
        mix /= analysis.scaling.scale[place]
        overall = analysis.solution.coefficients[place] / analysis.scaling.scale[place]
        estimate = np.where(is_known, overall + mix @ added.step, np.nan)
        half = NORMAL_QUANTILE * np.sqrt((mix @ added.covariance * mix).sum(axis=1))
        values = {
            "estimate": estimate,
            "lower": estimate - half,
            "upper": estimate + half,
            "overall": overall,
        }
        parts.append(
            pd.DataFrame({"term": analysis.terms[place][1], "begin": edges[:-1], "end": edges[1:]} | values)
        )
    return pd.concat(parts, ignore_index=True)


def _in_periods(problem: Problem, most: int) -> tuple[Problem, Ints, Floats]:
    """The same gaps cut at quantiles of the event times, each row's period, and the periods' edges."""
    record, n = problem.record, len(problem.time)
    times, weights = problem.time[problem.event], record.weights(n)[problem.event]
    cuts: np.ndarray = np.unique(
        np.quantile(times, np.arange(1, most) / most, weights=weights, method="inverted_cdf")
    )
    cuts = cuts[cuts < times[-1]]
    if not len(cuts) or not problem.latency.shape[1]:
        raise ValueError(
            "Proportional hazards can be checked only for latency terms, with events at several times."
        )
    gap = np.arange(n) if record.pieces is None else np.repeat(np.arange(n), record.pieces)
    end = problem.time if record.row_end is None else record.row_end
    begin: Floats = np.r_[0.0, end[:-1]]
    begin[record.first_rows(n)] = 0.0
    first, last = cuts.searchsorted(begin, side="right"), cuts.searchsorted(end)
    row = np.repeat(np.arange(len(end)), counts := last - first + 1)
    period = first[row] + np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts)
    record = replace(
        record,
        pieces=np.bincount(gap[row]),
        row_end=np.minimum(end[row], np.r_[cuts, np.inf][period]),
        offset=None if record.offset is None else record.offset[row],
    )
    return replace(problem, latency=problem.latency[row], record=record), period, np.r_[0.0, cuts, times[-1]]


def _added(analysis: Analysis, cut: Problem, added: Floats) -> _Added:
    design, first, solution = np.hstack([cut.latency, added]), cut.latency.shape[1], analysis.solution
    is_aliased, idle = aliased(replace(cut, latency=design), first)
    problem, is_free = replace(cut, latency=design[:, ~is_aliased]), ~is_aliased[first:]
    solution = replace(solution, coefficients=np.r_[solution.coefficients, np.zeros(is_free.sum())])
    with np.errstate(all="ignore"):
        likelihood, at = solve.resume(analysis.model.likelihood(problem), solution)
        information = Information(likelihood, at, max(analysis.model.controls.bins, 64))
        own = slice(0 if solution.variances.any() else likelihood.own.stop, None)
        # The observed information can be indefinite. The complete one errs towards silence.
        if (root := inverse_root(information.observed[own, own])) is None:
            root = ridged_inverse_root(information.complete[own, own])
        inverse = np.zeros((information.size, information.size))
        inverse[own, own] = root @ root.T
        covariance = inverse if problem.record.counts_copies else sandwiched(likelihood, information, inverse)
    score = np.r_[at.score, information.bins.total(at.observed - at.expected)]
    slopes = np.zeros((design.shape[1], information.size))
    slopes[~is_aliased, likelihood.beta] = np.eye(problem.latency.shape[1])
    return _Added(
        is_free, slopes @ inverse @ score, slopes @ inverse @ slopes.T, slopes @ covariance @ slopes.T, idle
    )
