"""The fitted subjects: their gaps' labels, and the population that they stand for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fmcure_core.results.analysis import Analysis
from fmcure_core.results.population import Population
from fmcure_core.results.predictor import Predictor


def gap_labels(analysis: Analysis) -> pd.DataFrame:
    sample = analysis.gaps.sample
    number = np.arange(len(sample.time)) - sample.first_gaps[sample.subject] + 1
    return pd.DataFrame({"subject": list(analysis.gaps.subject_labels[sample.subject]), "gap": number})


def population(analysis: Analysis, predictor: Predictor) -> Population:
    sample, gaps = analysis.gaps.sample, analysis.gaps.sample.first_gaps
    record, n = sample.record, len(sample.time)
    rows = record.first_rows(n)[gaps]
    parts = (sample.incidence, gaps), (sample.latency, rows), (record.offset, rows), (record.stratum, gaps)
    profiles = predictor.profiles_of(*(None if values is None else values[which] for values, which in parts))  # type: ignore[arg-type]
    entry = None if record.entry is None else record.entry[gaps]
    return Population(predictor, profiles, record.weights(n)[gaps], record.copies(n)[gaps], entry)


def has_median(analysis: Analysis) -> bool:
    """Not if covariates change within a first gap, as their paths past its end are unknown."""
    sample = analysis.gaps.sample
    return sample.record.pieces is None or bool((sample.record.pieces[sample.first_gaps] == 1).all())


def of_the_entrants(analysis: Analysis, predictor: Predictor) -> Iterator[str]:
    """Under delayed entry. If all subjects are alike, the entrants are the population."""
    problem = analysis.problem
    if (
        problem.n_coefficients == problem.has_cure
        and len(problem.strata) == 1
        and problem.record.offset is None
    ):
        return
    names = ["cure fraction"] * problem.has_cure + ["median time"] * has_median(analysis)
    if not names:
        return
    what = " and the ".join(names) + (" are" if len(names) > 1 else " is")
    if population(analysis, predictor).is_reweighted:
        yield (
            f"The {what} reweighted for those who had an event too early to enter. That errs high if "
            "some kind of subject could hardly ever enter."
        )
    else:
        yield (
            f"The {what} for subjects with the entrants' covariates. Those who had an event too early to "
            "enter may differ."
        )
