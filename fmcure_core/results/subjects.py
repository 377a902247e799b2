"""Summaries over the fitted subjects, each taken at its first gap."""

from bisect import bisect_left

import numpy as np
import pandas as pd

from fmcure_core.numerics.arrays import Floats
from fmcure_core.results import curves
from fmcure_core.results.analysis import Analysis
from fmcure_core.results.predictor import Predictor, Profiles, cure_loadings, logit_interval
from fmcure_core.results.uncertainty import Uncertainty


def gap_labels(analysis: Analysis) -> pd.DataFrame:
    sample = analysis.gaps.sample
    number = np.arange(len(sample.time)) - sample.first_gaps[sample.subject] + 1
    return pd.DataFrame({"subject": list(analysis.gaps.subject_labels[sample.subject]), "gap": number})


def _first_gaps(analysis: Analysis) -> tuple[np.ndarray, Floats]:
    """Their places in the problem, and their shares of the weight."""
    problem = analysis.problem
    gaps = np.argsort(problem.sequence)[analysis.gaps.sample.first_gaps]
    weight = problem.record.weights(len(problem.time))[gaps]
    return gaps, weight / weight.sum()


def cure_fraction(analysis: Analysis, coefficients: Floats) -> float:
    problem, (gaps, share) = analysis.problem, _first_gaps(analysis)
    if not problem.has_cure:
        return 0.0
    log_odds = (problem.incidence @ coefficients[: problem.n_incidence])[gaps]
    return float(share @ curves.cure_probability(log_odds, analysis.variance_and_rho[0]).value)


def cure_fraction_interval(
    analysis: Analysis, coefficients: Floats, spread: Uncertainty
) -> tuple[float, float]:
    problem, (gaps, share) = analysis.problem, _first_gaps(analysis)
    design = problem.incidence[gaps]
    at = curves.cure_probability(design @ coefficients[: problem.n_incidence], analysis.variance_and_rho[0])
    mean, loadings = share @ at.value, share @ cure_loadings(at, design, spread)
    # Other subjects would have had other covariates, too.
    of_covariates = (share**2 / problem.record.copies(len(problem.time))[gaps]) @ (at.value - mean) ** 2
    lower, upper = logit_interval(
        np.array([mean]), share @ at.complement[:, None], np.sqrt(loadings @ loadings + of_covariates)
    )
    return float(lower[0]), float(upper[0])


def first_profiles(analysis: Analysis, predictor: Predictor) -> Profiles:
    sample, gaps = analysis.gaps.sample, analysis.gaps.sample.first_gaps
    record, rows = sample.record, sample.record.first_rows(len(sample.time))[gaps]
    parts = (sample.incidence, gaps), (sample.latency, rows), (record.offset, rows), (record.stratum, gaps)
    return predictor.profiles_of(*(None if values is None else values[which] for values, which in parts))  # type: ignore[arg-type]


def median_time(analysis: Analysis, predictor: Predictor) -> float | None:
    rows, variance = first_profiles(analysis, predictor), predictor.variance
    share = _first_gaps(analysis)[1] * curves.cure_probability(rows.log_odds, variance).complement
    times = np.unique(np.concatenate([predictor.curves[number].times for number in np.unique(rows.stratum)]))

    def half_are_gone(place: int) -> bool:
        return bool(
            share @ predictor.survival(rows, times[[place]], variance, True)[:, 0] <= 0.5 * share.sum()
        )

    place = bisect_left(range(len(times)), True, key=half_are_gone)
    return float(times[place]) if place < len(times) else None
