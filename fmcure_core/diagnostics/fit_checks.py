"""Checks of how a fit went, and notes on what its numbers are."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution
from fmcure_core.data.rounding import rounding_guess
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.status import blames_ties, stronger_prior, tie_remedy
from fmcure_core.numerics.model import ESTIMATORS

# A loading is firm if its interval can tell 0 from 2, and sigma is this many standard errors from zero.
_FIRM_LOADING, _CLEAR_OF_ZERO = 1.0, 3.0
# Gaps on the plateau that are fitted as uncured, per event.
_MANY_SLOW = 0.25
# Of a log ratio, between an indicator's values or per standard deviation. Its interval spans a factor of 3e8.
_HUGE_ERROR = 5.0


def barely_identified(analysis: Analysis) -> Iterator[Caution]:
    """Looks for a finite maximum on a ridge so flat that it is separation in all but name."""
    if not analysis.solution.converged or analysis.is_direct or analysis.has_nobody_cured:
        return
    errors = np.sqrt(analysis.solution.covariance.diagonal())
    for name, design in analysis.problem.designs.items():
        own = errors[analysis.problem.blocks[name]]
        for place in np.flatnonzero(own * (design.max(initial=0.0) - design.min(initial=0.0)) > _HUGE_ERROR):
            # The ratio of an indicator is between its two values, which lie two or more deviations apart.
            if len(values := np.unique(design[:, place])) == 2:
                own[place] *= values[1] - values[0]
    if not len(vague := np.flatnonzero(errors > _HUGE_ERROR)):
        return
    first = f"{stronger_prior(analysis.model)} or " if analysis.terms[vague[0]][0] == "incidence" else ""
    remedy = f"Use {first}fewer terms, and centre a covariate before taking its powers or products."
    finding = (
        f"The data says almost nothing about {analysis.named(vague)}: the standard errors are huge, as under "
        "near separation or collinearity."
    )
    yield Caution(
        "barely-identified", finding, tie_remedy(analysis.model) if blames_ties(analysis) else remedy
    )


def weak_loadings(analysis: Analysis) -> Iterator[Caution]:
    """A loading is a ratio to sigma, so it means little when that may be zero."""
    frailty, likelihood = analysis.frailty, analysis.likelihood
    if not analysis.solution.converged or analysis.is_direct:
        return
    is_near_zero = not likelihood.theta_se or 2.0 * frailty.theta < _CLEAR_OF_ZERO * likelihood.theta_se
    errors = dict(zip(frailty.loadings.free, likelihood.loading_errors, strict=False))
    for name in frailty.loadings.free:
        why = None
        if is_near_zero:
            why = "theta is not clearly above zero"
        elif name == "incidence" and analysis.gaps.roles.cure == "once":
            why = "each subject's cure is drawn only once"
        elif errors[name] > _FIRM_LOADING:
            why = f"its standard error is {errors[name]:.2g}"
        if why:
            finding = (
                f"The data can hardly tell the loading of {name}, as {why}. Do not report it or its interval."
            )
            yield Caution(
                "weak-loading", finding, "Fix it at 0 and at 1, and see whether the other estimates change."
            )


def depends_on_tail(analysis: Analysis) -> Iterator[Caution]:
    """The profile holds the tail as it is given, so it cannot show this."""
    model, problem = analysis.model, analysis.problem
    has_no_effect = model.is_smooth or model.tail == "zero" or np.isinf(analysis.solution.baseline).any()
    last_events = np.array([own.times.max(initial=0.0) for own in problem.strata])
    if has_no_effect or not (problem.time > last_events[problem.record.strata(len(problem.time))]).any():
        return
    if analysis.likelihood.slow > _MANY_SLOW:
        finding = (
            "Many who outlast nearly all the events are fitted as slow, not cured. So the cure fraction and "
            "the incidence effects lean on the tail."
        )
        yield Caution("depends-on-tail", finding, f"Compare with {setting('tail', 'zero')}.")


def bins_unsettled(analysis: Analysis) -> Iterator[Caution]:
    if not analysis.likelihood.has_enough_bins:
        finding = (
            "The standard errors may be too small, as they had not settled at the most bins that are "
            "tried unasked."
        )
        yield Caution("bins-unsettled", finding, "Raise bins towards the number of event times.")


def after_selection(analysis: Analysis) -> Iterator[Caution]:
    if count := analysis.gaps.selected_from:
        yield Caution(
            "after-selection",
            f"These terms were selected from {count:,} on the same data. "
            "Standard errors, intervals and p-values ignore that, and overstate the evidence.",
        )


def entrants(fitted: Estimates) -> Iterator[Caution]:
    """Says which population the summaries are for under delayed entry, unless all subjects are alike."""
    problem = fitted.analysis.problem
    are_alike = (
        problem.blocks.is_intercept.all() and len(problem.strata) == 1 and problem.record.offset is None
    )
    if problem.record.entry is None or are_alike or not fitted.analysis.solution.converged:
        return
    names = [
        name
        for name, applies in (("cure fraction", problem.has_cure), ("median time", fitted.has_median))
        if applies
    ]
    if not names:
        return
    if fitted.population.is_reweighted:
        whose = (
            "reweighted for those who had an event too early to enter. That errs high if some kind of "
            "subject could hardly ever enter."
        )
    else:
        whose = (
            "for subjects with the entrants' covariates. Those who had an event too early to "
            "enter may differ."
        )
    yield Caution("entrants", f"The {' and the '.join(names)} {'are' if len(names) > 1 else 'is'} {whose}")


def kind_of_errors(fitted: Estimates) -> Iterator[Caution]:
    analysis, is_resampled = fitted.analysis, fitted.resamples is not None
    if fitted.covariance.size and not analysis.problem.record.counts_copies and not is_resampled:
        yield Caution(
            "sampling-weights",
            "The weights are taken as sampling weights, so the standard errors are the sandwich's.",
        )
    faults = ["shrinks effects and theta towards zero"] if analysis.frailty.is_present else []
    if not is_resampled:
        faults.append("treats the cure status as known, so its intervals are too narrow")
    if faults and analysis.problem.has_cure and not analysis.model.is_marginal:
        finding = f"{ESTIMATORS[analysis.model.estimator]} {', and '.join(faults)}."
        yield Caution(
            "paper-estimator",
            finding,
            f"Consider {setting('estimator', 'marginal')}; see docs/estimators.md.",
        )


def guesses(fitted: Estimates) -> Iterator[Caution]:
    """Says what was read from the data, where an option would have decided it."""
    roles, record = fitted.analysis.gaps.roles, fitted.analysis.problem.record
    if record.weight is not None and record.counts_copies and roles.weight_kind == "auto":
        finding = "The weights are whole numbers, and are taken as copies of their subjects."
        yield Caution(
            "weights-as-copies", finding, f"For sampling weights, give {setting('weight_kind', 'sampling')}."
        )
    if record.rounding and roles.rounding is None and fitted.analysis.model.ties == "exact":
        yield rounding_guess(record.rounding)
