"""Summaries over the fitted subjects, each taken at its first gap."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.results import curves
from fmcure_core.results.analysis import Analysis
from fmcure_core.results.curves import Sloped
from fmcure_core.results.draws import Draws
from fmcure_core.results.predictor import Predictor, Profiles, cure_loadings, logit_interval
from fmcure_core.results.uncertainty import Uncertainty

_LEAST_SURVIVAL = 1e-12
# Reweighting must leave this share of the effective number of subjects.
_LEAST_EFFECTIVE = 0.25


def gap_labels(analysis: Analysis) -> pd.DataFrame:
    sample = analysis.gaps.sample
    number = np.arange(len(sample.time)) - sample.first_gaps[sample.subject] + 1
    return pd.DataFrame({"subject": list(analysis.gaps.subject_labels[sample.subject]), "gap": number})


class _Sample(NamedTuple):
    #: The first gaps' places in the problem.
    gaps: Ints
    share: Floats
    #: Whether the shares allow for those who had an event before they could enter.
    reweighted: bool = False


def _first_gaps(analysis: Analysis, predictor: Predictor) -> _Sample:
    """A late entrant stands for those like it who could not enter, unless a few would then outweigh the rest.

    Without cure they always can, as the chance of being event-free at entry has no floor.
    """
    problem = analysis.problem
    gaps = np.argsort(problem.sequence)[analysis.gaps.sample.first_gaps]
    weight = problem.record.weights(len(problem.time))[gaps]
    plain = _Sample(gaps, weight / weight.sum())
    if problem.record.entry is None or not problem.has_cure:
        return plain
    at = _at_entry(first_profiles(analysis, predictor), problem.record.entry[gaps], predictor)
    factor = 1.0 / np.maximum(at.value[:, 0], _LEAST_SURVIVAL)
    factor /= plain.share @ factor
    is_steady = plain.share @ factor**2 < 1.0 / _LEAST_EFFECTIVE
    return _Sample(gaps, plain.share * factor, True) if is_steady else plain


def of_the_entrants(analysis: Analysis, predictor: Predictor) -> Iterator[str]:
    """Under delayed entry. If all subjects are alike, the entrants are the population."""
    problem = analysis.problem
    if (
        problem.n_coefficients == problem.has_cure
        and len(problem.strata) == 1
        and problem.record.offset is None
    ):
        return
    what = "cure fraction and the median time are" if problem.has_cure else "median time is"
    if _first_gaps(analysis, predictor).reweighted:
        yield (
            f"The {what} reweighted for those who had an event too early to enter. They are too high if "
            "some kind of subject could hardly ever enter."
        )
    else:
        yield (
            f"The {what} for subjects with the entrants' covariates. Those who had an event too early to "
            "enter may differ."
        )


def _at_entry(rows: Profiles, entry: Floats, predictor: Predictor) -> Sloped:
    hazard = curves.hazard_at(predictor.curves, rows.stratum, entry)[:, None]
    return curves.sloped_survival(rows.log_odds, rows.log_hazard, hazard, predictor.variance, False)


def _through_entry(
    rows: Profiles, entry: Floats, predictor: Predictor, spread: Uncertainty, pull: Floats
) -> Floats:
    """The loadings of the sum of `pull` times the log of the chance of being event-free at entry."""
    at, first = _at_entry(rows, entry, predictor), 0
    in_odds, in_hazard, in_sigma = (
        pull * each[:, 0] / np.maximum(at.value[:, 0], _LEAST_SURVIVAL) for each in at[2:]
    )
    loadings = in_odds @ spread.of_predictor(rows.incidence, 0) + in_sigma.sum() * spread.sigma
    loadings += in_hazard @ spread.of_predictor(rows.latency, predictor.scaling.n_incidence)
    for number, curve in enumerate(predictor.curves):
        own = rows.stratum == number
        loadings += in_hazard[own] @ spread.of_log_hazard(curve, first, entry[own])[0]
        first += len(curve.times)
    return loadings


def cure_fraction(analysis: Analysis, predictor: Predictor) -> float:
    problem = analysis.problem
    if not problem.has_cure:
        return 0.0
    gaps, share, _ = _first_gaps(analysis, predictor)
    log_odds = (problem.incidence @ predictor.coefficients[: problem.n_incidence])[gaps]
    return float(share @ curves.cure_probability(log_odds, predictor.variance).value)


def cure_fraction_interval(
    analysis: Analysis, predictor: Predictor, spread: Uncertainty | Draws
) -> tuple[float, float]:
    problem, (gaps, share, reweighted) = analysis.problem, _first_gaps(analysis, predictor)
    design = problem.incidence[gaps]
    at = curves.cure_probability(design @ predictor.coefficients[: problem.n_incidence], predictor.variance)
    mean = share @ at.value
    # Other subjects would have had other covariates, too.
    of_covariates = (share**2 / problem.record.copies(len(problem.time))[gaps]) @ (at.value - mean) ** 2
    if isinstance(spread, Draws):
        _, lower, upper = spread.interval(
            predictor, lambda other: np.array([cure_fraction(analysis, other)]), float(of_covariates**0.5)
        )
        return float(lower[0]), float(upper[0])
    loadings = share @ cure_loadings(at, design, spread)
    if reweighted and problem.record.entry is not None:
        rows, entry = first_profiles(analysis, predictor), problem.record.entry[gaps]
        loadings -= _through_entry(rows, entry, predictor, spread, share * (at.value - mean))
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
    share = (
        _first_gaps(analysis, predictor).share * curves.cure_probability(rows.log_odds, variance).complement
    )
    times = np.unique(np.concatenate([predictor.curves[number].times for number in np.unique(rows.stratum)]))

    def half_are_gone(place: int) -> bool:
        return bool(
            share @ predictor.survival(rows, times[[place]], variance, True)[:, 0]
            <= curves.HALF * share.sum()
        )

    place = bisect_left(range(len(times)), True, key=half_are_gone)
    return float(times[place]) if place < len(times) else None
