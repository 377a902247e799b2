"""`fit` and `select`: a table in, a result out."""

import inspect
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from fmcure_core.checks import require_choice, require_number
from fmcure_core.data.encoding import Encoding
from fmcure_core.data.formulas import MOST_TERMS, Terms
from fmcure_core.data.frames import as_frame
from fmcure_core.data.gaps import Gaps, read_gaps, require_size
from fmcure_core.data.history import Roles
from fmcure_core.fits import DirectSelection, Fit, announce, fit_of
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Controls
from fmcure_core.results import diagnostics
from fmcure_core.results.analysis import Analysis, analysed
from fmcure_core.results.cautions import of_the_data
from fmcure_core.results.choosing import Keep, Penalizing, read_grouping
from fmcure_core.selection.direct import choose
from fmcure_core.selection.penalties import DIRECT_PENALTIES


def fit(
    frame: Any,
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
    ties: str = "auto",
    entry: Hashable = None,
    strata: Hashable | Iterable[Hashable] = None,
    weights: Hashable = None,
    offset: Hashable = None,
    time_unit: str | None = None,
) -> Fit:
    """Fits a frailty mixture cure model to one row per gap between events.

    Args:
        time: The column of gap lengths. Or give `start` and `stop`; a row that starts where the
            subject's last censored row stopped then goes on with that gap.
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
        ties: "exact" or "breslow". "auto" is exact when the marginal estimator meets tied events.
        entry: The column of times, on the gap's own clock, at which observation began. With
            `start` and `stop`, `start` is that moment.
        strata: A column, or a list of them, whose values each have a baseline hazard of their own.
        weights: The column of subjects' weights. Whole numbers count as copies.
        offset: A column added to the log hazard.
        time_unit: The unit into which dates and durations are converted; by default "days".

    Raises:
        ValueError: For bad input, naming the column and the rows.
    """
    return fit_of(analysed(*_read(locals(), MOST_TERMS)))


def select(
    frame: Any,
    *,
    penalty: str = "mcp",
    criterion: str = "ebic",
    keep: Keep = None,
    whole_terms: bool = True,
    seed: int = 0,
    **options: Any,
) -> DirectSelection:
    """Selects terms by penalizing the marginal likelihood itself, from up to 20,000 in each submodel.

    It needs no unpenalized fit, so it works under separation and with more terms than events.

    Args:
        penalty: "mcp", "scad" or "lasso".
        criterion: "ebic" to find the terms that matter, or "cv" to predict; also "bic" and "aic".
        keep: Terms that always stay, in every submodel that has them; or a dict of them by submodel.
        whole_terms: Keep or drop a factor or a spline as one.
        seed: Of the folds of "cv".
        options: Those of `fit`. Here `prior_sd` is 2.5 by default, and acts on both submodels.
    """
    require_choice("With select, estimator", options.setdefault("estimator", "marginal"), ["marginal"])
    given = inspect.signature(fit).bind(frame, **options)
    given.apply_defaults()
    return select_among(
        *_read(given.arguments, choose.MOST_COLUMNS), penalty, criterion, keep, whole_terms, seed
    )


def select_among(
    gaps: Gaps,
    model: Model,
    penalty: str,
    criterion: str = "ebic",
    keep: Keep = None,
    whole_terms: bool = True,
    seed: int = 0,
) -> DirectSelection:
    require_choice("penalty", penalty, DIRECT_PENALTIES)
    require_choice("criterion", criterion, choose.CRITERIA)
    require_number("seed", seed, 0, 2**63 - 1, whole=True)
    how = Penalizing(penalty, read_grouping(gaps, keep, whole_terms), criterion, seed)
    problem, scaling, solution, choice = how.run(gaps.sample, model)
    cautions = (
        *gaps.dropped,
        *gaps.doubts,
        *of_the_data(gaps, problem, model, direct=True),
        *diagnostics.of_the_path(choice),
        *diagnostics.of_the_likelihood(solution),
    )
    analysis = Analysis(gaps, model, problem, scaling, solution, cautions)
    announce(analysis, cautions, 4)
    return DirectSelection(analysis, solution.coefficients, np.empty((0, 0)), None, penalty, choice, _how=how)


def _read(given: dict[str, Any], most_terms: int) -> tuple[Gaps, Model]:
    """`given` holds every argument of `fit`."""
    controls = Controls(given["bins"], given["tolerance"], given["max_iterations"])
    model = Model(
        given["frailty"], given["estimator"], given["tail"], given["prior_sd"], controls, given["ties"]
    )
    if given["subject"] is None and model.frailty != "none":
        raise ValueError(
            "A frailty needs subject, the column of ids. For independent rows use frailty='none'."
        )
    if given["incidence"] is None and model.prior_sd is not None and most_terms == MOST_TERMS:
        raise ValueError(
            "prior_sd acts on the incidence coefficients, and this model has none. Leave it out."
        )
    if given["incidence"] is None and model.tail != Model.tail:
        raise ValueError("tail tells the cured from the uncured, and this model has no cure. Leave it out.")
    roles = Roles(**{name: given[name] for name in Roles.__dataclass_fields__})
    require_size(frame := as_frame(given["frame"]))
    reserved = [name for name in roles.columns.values() if isinstance(name, Hashable)]
    terms = (given[name] for name in ("incidence", "latency", "strata", "offset"))
    gaps = read_gaps(frame, roles, Encoding.parse(frame, *terms, reserved=reserved, most=most_terms), model)  # type: ignore[misc]
    return gaps, model.for_data(model.is_marginal and gaps.sample.has_ties)
