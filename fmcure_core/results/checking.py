"""Joint tests of terms, martingale residuals, and the test of proportional hazards."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Floats, Ints, totals
from fmcure_core.numerics.inverse import inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.spread import sandwiched
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.results.analysis import Analysis, analysed
from fmcure_core.results.estimate import Estimate, unpenalized_analysis
from fmcure_core.results.intervals import Intervals

_PERIODS_TESTED, _PERIODS_DRAWN = 8, 5
# A chance of being out of both submodels, and the part of a chi-squared that neither sees.
_MAY_BE_OUT, _HIDDEN = 0.05, 5.0


def joint_test(analysis: Analysis, coefficients: Floats, spread: Intervals, term: str) -> pd.DataFrame:
    if not (places := _places(analysis, term)):
        raise ValueError(f"There is no term {term!r}. {analysis.gaps.encoding.list_terms()}")
    rows = []
    for submodel, own in places.items():
        values = coefficients[np.intersect1d(own, spread.varying)]
        statistic, df, _ = _chi_squared(values, spread.covariance(own))
        rows.append((submodel, term, statistic, df, spread.p_value(statistic, df)))
    return pd.DataFrame(rows, columns=["submodel", "term", "statistic", "df", "p_value"])


def _places(analysis: Analysis, term: str) -> dict[str, Ints]:
    """Of a term's coefficients: in each submodel that has it, and in both."""
    firsts = {"incidence": 1, "latency": analysis.problem.n_incidence}
    places = {
        submodel: first + np.array(own)
        for submodel, first in firsts.items()
        if (own := analysis.gaps.encoding.find(submodel, term))
    }
    return places | ({"both": np.concatenate(list(places.values()))} if len(places) == 2 else {})


def lost_between_submodels(analysis: Analysis, inclusion: Floats) -> Iterator[str]:
    """Each submodel is averaged alone, and so can drop a term as if the other still held it."""
    values, covariance, lost = analysis.solution.coefficients, analysis.solution.covariance, []
    for term in analysis.gaps.encoding.groups("latency"):
        places = list(_places(analysis, term).values())
        if len(places) == 3 and np.prod([1.0 - inclusion[own].max() for own in places[:2]]) > _MAY_BE_OUT:
            first, second, both = (
                _chi_squared(values[own], covariance[np.ix_(own, own)])[0] for own in places
            )
            lost += [term] * bool(both - first - second > _HIDDEN)
    if lost:
        yield (
            f"The data shows an effect of {', '.join(lost)}, but hardly whether on cure or on the hazard. "
            "Each submodel is averaged alone, so both understate it. Name it in keep, or use the full fit."
        )


def _chi_squared(values: Floats, covariance: Floats) -> tuple[float, int, float]:
    df = int(np.linalg.matrix_rank(covariance, hermitian=True)) if len(values) else 0
    statistic = float(values @ np.linalg.pinv(covariance, hermitian=True) @ values) if df else np.nan
    return statistic, df, float(chdtrc(df, statistic))


def martingale_residuals(analysis: Analysis, solution: Solution) -> Floats:
    """For each gap, subject by subject: its event less its expected hazard, given its subject's data."""
    problem = analysis.problem
    with np.errstate(all="ignore"):
        likelihood, at = solve.resume(analysis.model.likelihood(problem), solution)
    of_gaps = totals(likelihood.layout.gap, likelihood.layout.of_gaps(at.hazard_score), len(problem.time))
    return (of_gaps / problem.record.weights(len(of_gaps)))[np.argsort(problem.sequence)]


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
    step, inverse, covariance = _added(analysis, cut, cut.latency * trend[:, None])
    new = slice(analysis.problem.n_coefficients, None)
    information = np.linalg.inv(inverse[new, new])
    score, variance = information @ step[new], information @ covariance[new, new] @ information
    places = {name: list(own) for name, own in groups.items()} | {"(all)": list(range(len(score)))}
    rows = [(name, *_chi_squared(score[own], variance[np.ix_(own, own)])) for name, own in places.items()]
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value"])


def effects_by_period(analysis: Analysis, columns: Ints) -> pd.DataFrame:
    """Each latency slope, let free in periods with equal numbers of events: one Newton step from the fit."""
    cut, period, edges = _in_periods(analysis.problem, _PERIODS_DRAWN)
    parts, count = [], len(edges) - 1
    for column in columns:
        place = analysis.problem.n_incidence + column
        added = cut.latency[:, [column]] * (period[:, None] == np.arange(1, count))
        step, _, covariance = _added(analysis, cut, added)
        own = np.r_[place, analysis.problem.n_coefficients : len(step)]
        step, covariance = step[own], covariance[np.ix_(own, own)]
        mix = np.column_stack([np.ones(count), np.eye(count)[:, 1:]]) / analysis.scaling.scale[place]
        overall = analysis.solution.coefficients[place] / analysis.scaling.scale[place]
        estimate, half = overall + mix @ step, NORMAL_QUANTILE * np.sqrt((mix @ covariance * mix).sum(axis=1))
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


def _added(analysis: Analysis, cut: Problem, added: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    """With latency columns added at zero: the Newton step, inverse information and covariance."""
    problem, solution = replace(cut, latency=np.hstack([cut.latency, added])), analysis.solution
    solution = replace(solution, coefficients=np.r_[solution.coefficients, np.zeros(added.shape[1])])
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
    kept = slice(likelihood.own.stop, likelihood.size)
    return (inverse @ score)[kept], inverse[kept, kept], covariance[kept, kept]
