"""Checks of a bootstrap."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from fmcure_core.cautions import Caution
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.percentiles import ENOUGH_DRAWS
from fmcure_core.numerics.arrays import Bools, Floats, Ints, batches
from fmcure_core.selection.direct.choose import kept_covariance

# Of the variance that the information gives.
_LEAST_SHARE = 1 / 16
# Few resamples can lie close together by chance, along one of many rows.
_CHANCE = 1e-3


def resamples(fitted: Estimates) -> Iterator[Caution]:
    drawn = fitted.resamples
    assert drawn is not None
    sentences = [f"Standard errors come from {drawn.describe()}."]
    if drawn.percentiles is not None and len(drawn.estimates) < ENOUGH_DRAWS:
        sentences.append(f"With under {ENOUGH_DRAWS}, intervals for cure and for survival are too narrow.")
    if fitted.analysis.likelihood.theta_se is not None and not fitted.analysis.is_direct:
        sentences.append("The frailty's errors are still the likelihood's.")
    if drawn.failures:
        sentences.append("As some failed, the standard errors may be too small.")
    yield Caution("failed-resamples" if drawn.failures else "bootstrap", " ".join(sentences))


def small_strata(fitted: Estimates) -> Iterator[Caution]:
    """Looks for matched sets, which resampling breaks up, setting a subject against its own copy."""
    problem = fitted.analysis.problem
    if len(problem.strata) > 1 and problem.copies.mean() * problem.n_subjects < 10 * len(problem.strata):
        finding = (
            "With fewer than 10 subjects a stratum, the bootstrap's standard errors are too large, "
            "by up to half."
        )
        yield Caution("bootstrap-unreliable", finding, "Prefer those of the unpenalized fit.")


def hardly_moved(fitted: Estimates) -> Iterator[Caution]:
    """Looks for estimates that every resample separates alike.

    They vary only as far as the prior lets them.
    """
    assert fitted.resamples is not None
    analysis, draws = fitted.analysis, fitted.analysis.scaling.from_user(fitted.resamples.estimates)
    columns, covariance = _clear_of_zero(analysis, draws)
    draws = draws[:, columns]
    unmoved = np.zeros(len(columns), dtype=bool)
    part = analysis.problem.with_columns(columns)
    # A reference level has no coefficient, so the designs' rows are tried too.
    for own, design in (
        (slice(None), np.eye(len(columns))),
        *zip(part.blocks.values(), part.designs.values(), strict=True),
    ):
        for rows in batches(len(design)):
            unmoved[own] |= _behind_unmoved_rows(design[rows], draws[:, own], covariance[own, own])
    # The centred intercept follows any such slope.
    slopes = unmoved & ~analysis.problem.blocks.is_intercept[columns]
    if unmoved.any():
        yield Caution(
            "bootstrap-unreliable",
            "The resamples hardly move "
            f"{analysis.named(columns[slopes if slopes.any() else unmoved])}, as when "
            "all are separated and only the prior holds the estimate. The bootstrap's errors, intervals and "
            "p-values that involve it are far too confident, and must not be reported.",
        )


def _clear_of_zero(analysis: Analysis, draws: Floats) -> tuple[Ints, Floats]:
    """Returns the coefficients that no penalty holds at zero, and their covariance given the others."""
    problem, solution = analysis.problem, analysis.solution
    columns, covariance = np.arange(problem.n_coefficients), solution.covariance
    if not covariance.size:
        columns, covariance = kept_covariance(problem, analysis.model, solution)
    clear = (np.abs(draws.mean(axis=0)) > draws.std(axis=0))[columns] | problem.blocks.is_intercept[columns]
    across = covariance[np.ix_(clear, ~clear)]
    explained = across @ np.linalg.pinv(covariance[np.ix_(~clear, ~clear)], hermitian=True) @ across.T
    return columns[clear], covariance[np.ix_(clear, clear)] - explained


def _behind_unmoved_rows(rows: Floats, draws: Floats, covariance: Floats) -> Bools:
    """The coefficients that share half of their variance with such a row's predictor."""
    mean = draws.mean(axis=0)
    shared, spread = rows @ covariance, (draws - mean).T @ (draws - mean) / len(draws)
    claimed, seen = (np.einsum("np,np->n", each, rows) for each in (shared, rows @ spread))
    least = min(_LEAST_SHARE, chdtri(len(draws) - 1, 1.0 - _CHANCE / (len(rows) + 1)) / len(draws))
    is_unmoved = (seen < least * claimed) & ((rows @ mean) ** 2 > 9 * seen)
    overlap = shared[is_unmoved] ** 2 / np.outer(claimed[is_unmoved], covariance.diagonal())
    return (overlap >= np.minimum(overlap.max(axis=1, keepdims=True, initial=0.0), 0.5)).any(axis=0)
