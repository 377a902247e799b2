"""Proportional hazards: a test of a trend in each latency effect, and the effects period by period."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fmcure_core.inference.analysis import Analysis, Estimates, unpenalized
from fmcure_core.inference.joint_tests import wald_statistic
from fmcure_core.inference.procedures import Penalizing, Searching
from fmcure_core.inference.status import explain
from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Bools, Floats, Ints
from fmcure_core.numerics.inverse import inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal.aliasing import aliased
from fmcure_core.numerics.marginal.covariance import first_informative, sandwiched
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.solve import maximise_accurately
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import designs_at

_PERIODS_TESTED, _PERIODS_DRAWN = 8, 5
# A prior's precision, for a period in which one group has no event.
_KEEPS_FINITE = 1e-3


class _Added(NamedTuple):
    """A step from the fit, with new latency columns that start at zero.

    It is Newton's step, or that to the new maximum. It covers the latency slopes.
    """

    #: Of the added columns, those that are not aliased. The others stay at zero.
    is_free: Bools
    step: Floats
    inverse_information: Floats
    covariance: Floats
    #: Rows of mixes of the slopes that have no effect.
    idle: Floats


def marginal_analysis(fitted: Estimates) -> Analysis:
    """Returns the unpenalized marginal fit of a result's terms, at whose maximum score tests are taken."""
    analysis = fitted.analysis
    is_selection = isinstance(fitted.procedure, Searching | Penalizing)
    if is_selection or not analysis.model.is_marginal:
        gaps, model = fitted.of_kept_terms() if is_selection else (analysis.gaps, analysis.model)
        model = model if model.is_marginal else model.as_marginal(gaps.sample.has_ties)
        analysis = Analysis(gaps, model, *unpenalized(gaps.sample, model))
    if not analysis.solution.converged:
        raise ValueError(
            f"The check needs a marginal fit of these terms, which did not converge. {explain(analysis)}"
        )
    return analysis


def hazards_test(analysis: Analysis) -> pd.DataFrame:
    """Score tests for a trend in each latency effect over the rank of time, which is taken in steps."""
    groups = analysis.gaps.encoding.groups("latency")
    cut, period, edges = _in_periods(analysis.problem, _PERIODS_TESTED)
    trend = (period - (len(edges) - 2) / 2.0) / len(edges)
    added = _added(analysis, cut, cut.designs["latency"] * trend[:, None])
    free = np.flatnonzero(added.is_free)
    new = cut.designs["latency"].shape[1] + free
    information = np.linalg.inv(added.inverse_information[np.ix_(new, new)])
    score = information @ added.step[new]
    variance = information @ added.covariance[np.ix_(new, new)] @ information
    places = {name: np.isin(free, own) for name, own in (groups | {"(all)": tuple(free)}).items()}
    rows = [(name, *wald_statistic(score[own], variance[np.ix_(own, own)])) for name, own in places.items()]
    table = pd.DataFrame(rows, columns=["term", "statistic", "df"])
    return table.assign(p_value=chdtrc(table["df"], table["statistic"]))


def effects_by_period(analysis: Analysis, columns: Ints) -> pd.DataFrame:
    """Each latency slope, let free in periods with equal numbers of events, and fitted again.

    It is NaN in a period where it cannot be told from the baseline or the other terms.
    """
    cut, period, edges = _in_periods(analysis.problem, _PERIODS_DRAWN)
    parts, count = [], len(edges) - 1
    for column in columns:
        place = analysis.problem.blocks["latency"].start + column
        added = _added(
            analysis,
            cut,
            cut.designs["latency"][:, [column]] * (period[:, None] == np.arange(1, count)),
            refit=True,
        )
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
    if not len(cuts) or not problem.designs["latency"].shape[1]:
        raise ValueError(
            "Proportional hazards can be checked only for latency terms, with events at several times."
        )
    gap = record.gap_of_rows(n)
    end = problem.time if record.row_end is None else record.row_end
    begin: Floats = np.r_[0.0, end[:-1]]
    begin[record.first_rows(n)] = 0.0 if record.begin is None else record.begin
    first, last = cuts.searchsorted(begin, side="right"), cuts.searchsorted(end)
    row = np.repeat(np.arange(len(end)), counts := last - first + 1)
    period = first[row] + np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts)
    record = replace(
        record.at_rows(row),
        pieces=np.bincount(gap[row]),
        row_end=np.minimum(end[row], np.r_[cuts, np.inf][period]),
    )
    return (
        replace(problem, designs=designs_at(problem.designs, np.arange(n), row), record=record),
        period,
        np.r_[0.0, cuts, times[-1]],
    )


def _added(analysis: Analysis, cut: Problem, added: Floats, refit: bool = False) -> _Added:
    design = np.hstack([cut.designs["latency"], added])
    first = cut.designs["latency"].shape[1]
    solution = analysis.solution
    is_aliased, idle = aliased(replace(cut, designs=cut.designs | {"latency": design}), first)
    is_free, end = ~is_aliased[first:], cut.blocks["latency"].stop
    zeros = np.zeros(is_free.sum())
    designs = cut.designs | {"latency": design[:, ~is_aliased]}
    problem = replace(
        cut,
        designs=designs,
        prior_precision=np.insert(cut.prior_precision, end, zeros + refit * _KEEPS_FINITE),
    )
    solution = replace(solution, coefficients=np.insert(solution.coefficients, end, zeros))
    with np.errstate(all="ignore"):
        likelihood, at = analysis.model.likelihood(problem).resumed(solution)
        before = at.state[: likelihood.size]
        if refit:
            optimum = maximise_accurately(likelihood, at.state, analysis.model.controls.loosened(1e-4, 100))
            likelihood, at = optimum.model, optimum.point
        information = Information(likelihood, at, max(analysis.model.controls.bins, 64))
        own = slice(first_informative(likelihood, at), None)
        # The observed information can be indefinite. The complete one errs towards silence.
        if (root := inverse_root(information.observed[own, own])) is None:
            root = ridged_inverse_root(information.complete[own, own])
        inverse = np.zeros((information.size, information.size))
        inverse[own, own] = root @ root.T
        covariance = (
            sandwiched(likelihood, information, inverse) if problem.record.needs_sandwich else inverse
        )
    score = np.r_[at.score, information.groups.score(at)]
    slopes = np.zeros((design.shape[1], information.size))
    slopes[~is_aliased] = np.eye(information.size)[likelihood.coefficients][problem.blocks["latency"]]
    step = inverse @ score
    step[: likelihood.size] += at.state[: likelihood.size] - before
    return _Added(is_free, slopes @ step, slopes @ inverse @ slopes.T, slopes @ covariance @ slopes.T, idle)
