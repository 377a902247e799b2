"""Estimates that a bootstrap cannot shake.

If every resample is separated alike, their spread shows only where the prior stops the estimate.
"""

import numpy as np
from scipy.special import chdtri

from fmcure_core.numerics.arrays import Bools, Floats, Ints, blocks
from fmcure_core.results.analysis import Analysis
from fmcure_core.selection.direct.choose import kept_covariance
from fmcure_core.selection.direct.space import designs_of

# Of the variance that the information gives.
_LEAST_SHARE = 1 / 16
# Few resamples can lie close together by chance, along one of many rows.
_CHANCE = 1e-3


def stuck_coefficients(analysis: Analysis, draws: Floats) -> Ints:
    """The draws are centred and scaled. A reference level has no coefficient, so rows are tried too."""
    problem = analysis.problem
    columns, covariance = _clear_of_zero(analysis, draws)
    draws, stuck = draws[:, columns], np.zeros(len(columns), dtype=bool)
    incidence, latency = designs_of(problem, columns)
    for own, design in (
        (slice(None), np.eye(len(columns))),
        (slice(incidence.shape[1]), incidence),
        (slice(incidence.shape[1], None), latency),
    ):
        for rows in blocks(len(design)):
            stuck[own] |= _behind_stuck_rows(design[rows], draws[:, own], covariance[own, own])
    slopes = columns[stuck & (columns >= problem.has_cure)]
    # The centred intercept follows any stuck slope.
    return slopes if len(slopes) else columns[stuck]


def _clear_of_zero(analysis: Analysis, draws: Floats) -> tuple[Ints, Floats]:
    """With their covariance, given the others. A penalty holds those still, and rightly."""
    problem, solution = analysis.problem, analysis.solution
    columns, covariance = np.arange(problem.n_coefficients), solution.covariance
    if not covariance.size:
        columns, covariance = kept_covariance(problem, analysis.model, solution)
    clear = (np.abs(draws.mean(axis=0)) > draws.std(axis=0))[columns] | (columns < problem.has_cure)
    across = covariance[np.ix_(clear, ~clear)]
    explained = across @ np.linalg.pinv(covariance[np.ix_(~clear, ~clear)], hermitian=True) @ across.T
    return columns[clear], covariance[np.ix_(clear, clear)] - explained


def _behind_stuck_rows(rows: Floats, draws: Floats, covariance: Floats) -> Bools:
    """The coefficients that share half of their variance with such a row's predictor."""
    mean = draws.mean(axis=0)
    shared, spread = rows @ covariance, (draws - mean).T @ (draws - mean) / len(draws)
    claimed, seen = (np.einsum("np,np->n", each, rows) for each in (shared, rows @ spread))
    least = min(_LEAST_SHARE, chdtri(len(draws) - 1, 1.0 - _CHANCE / (len(rows) + 1)) / len(draws))
    is_stuck = (seen < least * claimed) & ((rows @ mean) ** 2 > 9 * seen)
    overlap = shared[is_stuck] ** 2 / np.outer(claimed[is_stuck], covariance.diagonal())
    return (overlap >= np.minimum(overlap.max(axis=1, keepdims=True, initial=0.0), 0.5)).any(axis=0)
