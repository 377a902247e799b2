"""`fit`: a table in, a fit out."""

import warnings
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from fmcure_core.data.columns import DataWarning
from fmcure_core.data.formulas import Terms
from fmcure_core.data.gaps import Roles, read_gaps
from fmcure_core.data.sample import prepare
from fmcure_core.fits import Fit
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Controls
from fmcure_core.results.diagnostics import ConvergenceWarning, barely_identified, short_follow_up
from fmcure_core.results.estimate import Analysis


def fit(
    frame: pd.DataFrame,
    *,
    time: Hashable = None,
    event: Hashable = None,
    subject: Hashable = None,
    start: Hashable = None,
    stop: Hashable = None,
    incidence: Terms = None,
    latency: Terms = None,
    frailty: str = "constant",
    estimator: str = "reml",
    tail: str = "exponential",
    prior_sd: float | None = None,
    event_value: object = None,
    order: Hashable = None,
    bins: int = Controls.bins,
    tolerance: float = Controls.tolerance,
    max_iterations: int = Controls.max_iterations,
) -> Fit:
    """Fits a frailty mixture cure model to one row per gap between events.

    Args:
        time: The column of gap lengths. Or give `start` and `stop`.
        event: The column that is 1 for an event and 0 for censoring.
        subject: The column of ids. Only a model without a frailty can do without.
        incidence: Terms for the odds of *not* being cured, as a formula or a list of columns.
            "1" is an intercept alone, and None fits a model with no cure.
        latency: Terms for the hazard of the uncured.
        frailty: "constant", "ar1" or "none".
        estimator: "reml" or "ml" (the paper's), or "marginal", whose intervals hold their level.
        tail: The baseline survival after the last event: "exponential", "zero" or "weibull".
        prior_sd: Normal priors on the scaled incidence coefficients, against separation. Try 2.5.
        event_value: The code, or list of codes, for an event when the column is not 0/1.
        order: A column that orders a subject's gaps. Start times do that when given; failing both,
            the rows' own order counts.
        bins: Bins of event times in the information matrix. It is exact with one per event time.

    Raises:
        ValueError: For bad input, naming the column and the rows.
    """
    model = Model(frailty, estimator, tail, prior_sd, Controls(bins, tolerance, max_iterations))
    if subject is None and frailty != "none":
        raise ValueError(
            "A frailty needs subject, the column of ids. For independent rows use frailty='none'."
        )
    if incidence is None and prior_sd is not None:
        raise ValueError(
            "prior_sd acts on the incidence coefficients, and this model has none. Leave it out."
        )
    if incidence is None and tail != Model.tail:
        raise ValueError("tail tells the cured from the uncured, and this model has no cure. Leave it out.")
    gaps = read_gaps(frame, Roles(event, time, start, stop, subject, order), incidence, latency, event_value)
    for note in gaps.dropped:
        warnings.warn(note, DataWarning, stacklevel=2)

    problem, scaling = prepare(gaps.sample, model)
    cautions = list(gaps.doubts)
    if problem.has_cure and (caution := short_follow_up(gaps.sample)):
        cautions.append(caution)
    if frailty != "none" and problem.n_subjects == len(problem.time):
        cautions.append("Every subject has one gap, so theta is barely identified. Consider frailty='none'.")
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)

    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            solution = model.solve(problem)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"The data does not identify this model, and the fit broke down ({error}). "
            "Use fewer terms, and look for extreme values among the covariates."
        ) from error
    analysis = Analysis(gaps, model, problem, scaling, solution, (*gaps.dropped, *cautions))
    if caution := barely_identified(solution, analysis.terms):
        warnings.warn(caution, DataWarning, stacklevel=2)
        analysis = replace(analysis, cautions=(*analysis.cautions, caution))
    result = Fit(analysis, solution.coefficients, solution.covariance, None)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result
