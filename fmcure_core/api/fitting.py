"""`fit` and `select`: a table in, a result out."""

import inspect
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from fmcure_core.api.fit import Fit, fit_gaps
from fmcure_core.api.parts import Death, Frailty, Spline, read_model, read_part
from fmcure_core.api.result import warn_of
from fmcure_core.api.selection import Selection, select_directly
from fmcure_core.arguments import require_choice, setting
from fmcure_core.data.gaps import Gaps, require_size
from fmcure_core.data.history import Roles
from fmcure_core.diagnostics.runner import checked_gaps
from fmcure_core.formula.design import MOST_TERMS, Terms
from fmcure_core.formula.encoding import Encoding
from fmcure_core.inference.procedures import Keep
from fmcure_core.io.frames import as_frame
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Controls
from fmcure_core.selection.direct.choose import MOST_COLUMNS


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
    frailty: str | Frailty = "constant",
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
    baseline: str | Spline = "jumps",
    background: Hashable = None,
    cluster: Hashable = None,
    death: Death | None = None,
    cure: str = "each",
    clock: str = "gap",
    rounding: float | None = None,
    weight_kind: str = "auto",
    layout: str = "auto",
    starts: str = "usual",
) -> Fit:
    """Fits a frailty mixture cure model to one row per gap between events.

    Args:
        frame: A pandas, Polars or Arrow table.
        time: The column of gap lengths. Or give `start` and `stop`; a row that starts where the
            subject's last censored row stopped then goes on with that gap.
        start: The column of times or dates at which rows begin.
        stop: The column of those at which they end.
        event: The column that is 1 for an event and 0 for censoring.
        subject: The column of ids. Only a model without a frailty can do without.
        incidence: Terms for the odds of *not* being cured, as a formula or a list of columns.
            "1" is an intercept alone, and None fits a model with no cure.
        latency: Terms for the hazard of the uncured.
        frailty: "constant", "ar1", "none", or a `Frailty` for a gamma distribution or another loading.
        estimator: "reml" or "ml" (the paper's), or "marginal", whose intervals hold their level.
        tail: The baseline survival after the last event: "exponential", "zero" or "weibull".
        prior_sd: Normal priors on the scaled incidence coefficients, against separation. Try 2.5.
        event_value: The code, or list of codes, for an event when the column is not 0/1.
        order: A column that orders a subject's gaps. Start times do that when given; failing both,
            the rows' own order counts.
        bins: Bins of event times in the information matrix. It is exact with one per event time.
        tolerance: The search ends when no parameter would move by more.
        max_iterations: After these it ends with that status.
        ties: "exact" or "breslow". "auto" is exact when the marginal estimator meets tied events.
        entry: The column of times, on the gap's own clock, at which observation began. With
            `start` and `stop`, `start` is that moment.
        strata: A column, or a list of them, whose values each have a baseline hazard of their own.
        weights: The column of subjects' weights. Whole numbers count as copies.
        offset: A column added to the log hazard.
        time_unit: The unit into which dates and durations are converted; by default "days".
        baseline: "jumps" at the event times, "weibull", "spline" or a `Spline`. This and the next five need
            the marginal estimator.
        background: The column of the population's hazard at each row's end, for relative survival. It needs
            a smooth baseline.
        cluster: The column of centres or the like, for sandwich errors. So is cluster(centre) in a formula.
        death: A `Death`, to model death along with the events. Without it, a death is censoring.
        cure: "each" is drawn again after each event; "once" at entry alone.
        clock: The baseline runs on the time since the last event ("gap") or since entry ("calendar").
        rounding: The step to which times were rounded up, or 0, for a smooth baseline and for `simulate`. By
            default it is the largest step of which all the times are multiples.
        weight_kind: "copies" or "sampling". By default, whole numbers are copies.
        layout: For `simulate`: a subject's gaps follow each other ("histories") or lie side by side
            ("clusters"). By default the rows decide.
        starts: "profile" searches again from any higher point on the cure fraction's profile, and keeps the
            highest maximum. It needs the marginal estimator, and takes several times as long as "usual".

    Returns:
        The fit. One that did not converge is returned too, with a warning: see its `status` and `message`.

    Raises:
        ValueError: For bad input, naming the column and the rows.

    Example:
        >>> import fmcure_core as fm
        >>> bladder = fm.load_bladder()
        >>> fit = fm.fit(
        ...     bladder, start="start", stop="stop", event="status", event_value=1, subject="id",
        ...     incidence="treatment + number", latency="treatment + number",
        ...     estimator="marginal", prior_sd=2.5,
        ... )
        >>> fit.status
        'converged'
        >>> patients = bladder.drop_duplicates("treatment").iloc[[0, 2]]
    """
    result = fit_gaps(*_read(locals(), MOST_TERMS))
    warn_of(result)
    return result


def select(
    frame: Any,
    *,
    penalty: str = "mcp",
    criterion: str = "ebic",
    keep: Keep = None,
    whole_terms: bool = True,
    seed: int = 0,
    repeats: int = 1,
    **options: Any,
) -> Selection:
    """Selects terms by penalizing the marginal likelihood itself, from up to 20,000 in each submodel.

    It needs no unpenalized fit, so it works under separation and with more terms than events.

    Args:
        frame: A pandas, Polars or Arrow table.
        penalty: "mcp", "scad" or "lasso".
        criterion: "ebic" to find the terms that matter, or "cv" to predict; also "bic" and "aic".
        keep: Terms that always stay, in every submodel that has them; or a dict of them by submodel.
        whole_terms: Keep or drop a factor or a spline as one.
        seed: Of the folds of "cv".
        repeats: How many times "cv" deals its folds. More make the choice steadier, and take as many times as
            long.

    The other arguments are those of `fit`. Here `prior_sd` is 2.5 by default, and acts on every submodel.

    Returns:
        The selection. It has no standard errors until it is bootstrapped.

    Example:
        >>> chosen = fm.select(
        ...     bladder, start="start", stop="stop", event="status", event_value=1, subject="id",
        ...     incidence="treatment + number + size", latency="treatment + number + size", keep="number",
        ... )
        >>> chosen.coefficients.query("selected")["term"].tolist()
        ['Intercept', 'number', 'number']
    """
    require_choice("With select, estimator", options.setdefault("estimator", "marginal"), ["marginal"])
    require_choice("With select, starts", options.get("starts", "usual"), ["usual"])
    given = inspect.signature(fit).bind(frame, **options)
    given.apply_defaults()
    result = select_directly(
        *_read(given.arguments, MOST_COLUMNS), penalty, criterion, keep, whole_terms, seed, repeats
    )
    warn_of(result)
    return result


def _with_the_arguments_of_fit(signature: inspect.Signature) -> inspect.Signature:
    *own, _ = signature.parameters.values()
    _, *shared = inspect.signature(fit).parameters.values()
    shared = [each.replace(default="marginal") if each.name == "estimator" else each for each in shared]
    return signature.replace(parameters=[*own, *shared])


select.__signature__ = _with_the_arguments_of_fit(inspect.signature(select))  # type: ignore[attr-defined]


def _read(given: dict[str, Any], most_terms: int) -> tuple[Gaps, Model]:
    """`given` holds every argument of `fit`."""
    death = None if given["death"] is None else read_part(Death, given["death"], "death")
    model = read_model(given, death, has_cure=given["incidence"] is not None)
    if given["background"] is not None and not model.is_smooth:
        raise ValueError(f"background needs a smooth baseline, such as {setting('baseline', 'spline')}.")
    if given["background"] is not None and death is not None:
        raise ValueError("background is for an event that is itself death, so it cannot go with death.")
    if given["incidence"] is None and given["cure"] == "once":
        raise ValueError(
            f"{setting('cure', 'once')} needs an incidence submodel, such as {setting('incidence', '1')}."
        )
    if given["subject"] is None and model.frailty_model.is_present:
        raise ValueError(
            "A frailty needs subject, the column of ids. For independent rows use "
            f"{setting('frailty', 'none')}."
        )
    if given["incidence"] is None and model.prior_sd is not None and most_terms == MOST_TERMS:
        raise ValueError(
            f"{setting('prior_sd')} acts on the incidence coefficients, and this model has none. "
            "Leave it out."
        )
    if given["incidence"] is None and model.tail != Model.tail:
        raise ValueError("tail tells the cured from the uncured, and this model has no cure. Leave it out.")
    roles = Roles(
        **{name: given[name] for name in Roles.__dataclass_fields__ if name not in ("death", "death_value")}
    )
    terms = {
        name: given[name] for name in ("incidence", "latency") if name == "latency" or given[name] is not None
    }
    if death is not None:
        roles = replace(
            roles, death=roles.event if death.event is None else death.event, death_value=death.value
        )
        terms["death"] = death.terms
    require_size(frame := as_frame(given["frame"]))
    reserved = [name for name in roles.columns.values() if isinstance(name, Hashable)]
    encoding = Encoding.parse(frame, terms, given["strata"], given["offset"], reserved, most_terms)
    named = list(
        dict.fromkeys([*encoding.cluster_columns(frame), *([] if roles.cluster is None else [roles.cluster])])
    )
    if len(named) > 1:
        raise ValueError(f"cluster must be one column, and not {' and '.join(map(repr, named))}.")
    gaps = checked_gaps(frame, replace(roles, cluster=named[0]) if named else roles, encoding, model)
    return gaps, gaps.settled(model)
