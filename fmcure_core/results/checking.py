"""Joint tests of terms, and martingale residuals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.problem import Solution
from fmcure_core.results.analysis import Analysis
from fmcure_core.results.intervals import Intervals

# A chance of being out of both submodels, and the part of a chi-squared that neither sees.
_MAY_BE_OUT, _HIDDEN = 0.05, 5.0


def joint_test(analysis: Analysis, coefficients: Floats, spread: Intervals, term: str) -> pd.DataFrame:
    if not (places := _places(analysis, term)):
        raise ValueError(f"There is no term {term!r}. {analysis.gaps.encoding.list_terms()}")
    rows = []
    for submodel, own in places.items():
        values = coefficients[np.intersect1d(own, spread.varying)]
        statistic, df, _ = chi_squared(values, spread.covariance(own))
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
                chi_squared(values[own], covariance[np.ix_(own, own)])[0] for own in places
            )
            lost += [term] * bool(both - first - second > _HIDDEN)
    if lost:
        yield (
            f"The data shows an effect of {', '.join(lost)}, but hardly whether on cure or on the hazard. "
            "Each submodel is averaged alone, so both understate it. Name it in keep, or use the full fit."
        )


def chi_squared(values: Floats, covariance: Floats) -> tuple[float, int, float]:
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
