"""Wald's test of all of a term's columns, and martingale residuals."""

import numpy as np
import pandas as pd

from fmcure_core.inference.analysis import Analysis
from fmcure_core.inference.intervals import Intervals
from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.problem import Solution


def joint_test(analysis: Analysis, coefficients: Floats, intervals: Intervals, term: str) -> pd.DataFrame:
    if not (places := places_of_term(analysis, term)):
        raise ValueError(f"There is no term {term!r}. {analysis.gaps.encoding.list_terms()}")
    if len(places) > 1:
        places["both" if len(places) == 2 else "all"] = np.concatenate(list(places.values()))
    rows = []
    for submodel, own in places.items():
        statistic, df = wald_statistic(
            coefficients[np.intersect1d(own, intervals.varying)], intervals.covariance(own)
        )
        rows.append((submodel, term, statistic, df, intervals.p_value(statistic, df)))
    return pd.DataFrame(rows, columns=["submodel", "term", "statistic", "df", "p_value"])


def places_of_term(analysis: Analysis, term: str) -> dict[str, Ints]:
    """Returns the places of a term's coefficients, in each submodel that has it."""
    blocks, found = analysis.problem.blocks, analysis.gaps.encoding.find
    return {name: blocks.slopes(name).start + np.array(own) for name in blocks if (own := found(name, term))}


def wald_statistic(values: Floats, covariance: Floats) -> tuple[float, int]:
    """Returns the quadratic form and its degrees of freedom."""
    df = int(np.linalg.matrix_rank(covariance, hermitian=True)) if len(values) else 0
    return float(values @ np.linalg.pinv(covariance, hermitian=True) @ values) if df else np.nan, df


def martingale_residuals(analysis: Analysis, solution: Solution) -> Floats:
    """Returns each gap's event less its expected hazard given its subject's data, subject by subject."""
    problem = analysis.problem
    with np.errstate(all="ignore"):
        likelihood, at = analysis.model.likelihood(problem).resumed(solution)
    of_gaps = totals(likelihood.layout.gap, likelihood.layout.of_gaps(at.hazard_score), len(problem.time))
    return (of_gaps[: len(problem.time)] / problem.weights)[np.argsort(problem.sequence)]
