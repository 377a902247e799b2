"""Checks of a selection or an average, and notes on what their numbers are."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution
from fmcure_core.diagnostics.data_checks import collinear_under_a_prior
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.joint_tests import places_of_term, wald_statistic
from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.optimizer import maximise
from fmcure_core.selection.direct.space import PRIOR_SD

# A move of the linear predictors with a root mean square below this stays where a quadratic holds.
_SHORT_MOVE = 0.5
# In standard errors.
_FAR_OFF = 1.5
# A chance of being out of both submodels, and the part of a chi-squared that neither sees.
_MAY_BE_OUT, _HIDDEN = 0.05, 5.0
# A ratio of standard errors.
_INFLATED = 1.25


def quadratic_approximation(fitted: Estimates) -> Iterator[Caution]:
    quadratic, real = _deviances(fitted.analysis, fitted.coefficients)
    # A misfit worth more than two further terms by BIC in a moderate sample, and no mere rescaling.
    if real - quadratic > max(10.0, 0.5 * quadratic):
        yield Caution(
            "approximation-failed",
            "The quadratic approximation behind this selection has broken down: it puts the loss of fit at "
            f"{quadratic:.1f} in deviance, and the likelihood itself at {real:.1f}. Do not report "
            "these estimates.",
            "Use fm.select (fmcure select), which penalizes the likelihood itself.",
        )
    else:
        yield from _not_adjusted(fitted.analysis, fitted.coefficients == 0)


def _deviances(analysis: Analysis, chosen: Floats) -> tuple[float, float]:
    """Returns the deviance of the move to `chosen`, by the quadratic and by the likelihood.

    Both are zero if the move is short.
    """
    problem, solution = analysis.problem, analysis.solution
    move = chosen - solution.coefficients
    if (
        max(np.mean((problem.designs[name] @ move[own]) ** 2) for name, own in problem.blocks.items())
        < _SHORT_MOVE**2
    ):
        return 0.0, 0.0
    likelihood, controls = analysis.model.likelihood(problem), analysis.model.controls.loosened(1e-2, 30)
    # The baseline and the frailty's parameters are maximised out of both.
    free, heights = (np.arange(likelihood.size) < likelihood.of_frailty.stop) & solution.variances.any(), []
    with np.errstate(all="ignore"):
        for coefficients in (solution.coefficients, chosen):
            state = likelihood.state_of(replace(solution, coefficients=coefficients))
            own = likelihood.with_tails_of(state)
            heights.append(
                maximise(own, own.adapted(state, own.frailty.node_counts[0]), free, controls).point.objective
            )
    covariance = solution.covariance
    if problem.record.needs_sandwich:
        # The sandwich is not the likelihood's curvature.
        whole = covariance_at(*likelihood.resumed(solution), controls.bins, sandwich=False).matrix
        covariance = whole[likelihood.coefficients, likelihood.coefficients]
    return float(move @ np.linalg.solve(covariance, move)), 2.0 * (heights[0] - heights[1])


def _not_adjusted(analysis: Analysis, dropped: Bools) -> Iterator[Caution]:
    """Looks for kept slopes that would move far if they allowed for another submodel's dropped terms."""
    covariance, blocks = analysis.solution.covariance, analysis.problem.blocks
    joint, apart = (
        np.linalg.solve(each[np.ix_(dropped, dropped)], each[dropped]).T
        for each in (covariance, covariance * (blocks.number[:, None] == blocks.number))
    )
    variances = covariance.diagonal() - (joint * covariance[:, dropped]).sum(axis=1)
    is_far = ((joint - apart) @ analysis.solution.coefficients[dropped]) ** 2 > _FAR_OFF**2 * variances
    if len(places := np.flatnonzero(is_far & ~dropped & ~blocks.is_intercept)):
        finding = (
            f"The estimates of {analysis.named(places)} may be far off, as they do not allow for what was "
            "dropped from the other submodel."
        )
        yield Caution("not-adjusted", finding, "Report the full fit, or a selection's refit().")


def errors_ignore_selection(fitted: Estimates) -> Iterator[Caution]:
    if fitted.resamples is not None:
        return
    finding = "Standard errors and p-values after selection ignore the selection, and can be far too small."
    yield Caution("after-selection", finding, "Report the full fit's intervals with them.")
    is_inflated = fitted.covariance.diagonal() > _INFLATED**2 * fitted.analysis.solution.covariance.diagonal()
    if listed := fitted.analysis.named(np.flatnonzero(is_inflated)):
        finding = (
            f"The standard errors of {listed} exceed the full fit's, as the paper's sandwich grows without "
            "limit when a kept estimate nears zero."
        )
        yield Caution("after-selection", finding, "Do not report them.")


def averaging(fitted: Estimates) -> Iterator[Caution]:
    yield Caution(
        "shrinkage",
        "Averaged estimates and intervals shrink towards zero, so they cover small effects less than 95% "
        "of the time. The full fit's intervals hold their level.",
    )
    for submodel in fitted.analysis.gaps.sample.designs:
        yield from collinear_under_a_prior(fitted.analysis, submodel)
    yield from _not_adjusted(fitted.analysis, fitted.choice.inclusion < 0.5)


def effect_between_submodels(fitted: Estimates) -> Iterator[Caution]:
    """Looks for a term that each submodel drops as if the other still held it."""
    analysis, lost = fitted.analysis, []
    values, covariance = analysis.solution.coefficients, analysis.solution.covariance
    for term in analysis.gaps.encoding.groups("latency"):
        places = list(places_of_term(analysis, term).values())
        if (
            len(places) > 1
            and np.prod([1.0 - fitted.choice.inclusion[own].max() for own in places]) > _MAY_BE_OUT
        ):
            *apart, together = (
                wald_statistic(values[own], covariance[np.ix_(own, own)])[0]
                for own in (*places, np.concatenate(places))
            )
            if together - sum(apart) > _HIDDEN:
                lost.append(term)
    if lost:
        finding = (
            f"The data shows an effect of {', '.join(lost)}, but hardly whether on cure or on the hazard. "
            "Each submodel is averaged alone, so both understate it."
        )
        yield Caution("effect-between-submodels", finding, "Name it in keep, or use the full fit.")


def direct_path(fitted: Estimates) -> Iterator[Caution]:
    if fitted.choice.cut_short:
        finding = (
            "The criterion was still falling when the path reached its limit of terms, so more may matter."
        )
        yield Caution("path-incomplete", finding)
    if failures := fitted.choice.failures:
        yield Caution(
            "path-incomplete",
            f"{failures} of the fits along the path did not converge, and could not be chosen.",
        )
    fewest, most = fitted.choice.sizes_by_fold or (0, 0)
    if most > 2 * fewest + 2:
        finding = (
            f"The choice is unsteady: without any one fold, cross-validation keeps from {fewest} to "
            f"{most} terms."
        )
        yield Caution(
            "unsteady-folds",
            finding,
            f"Deal the folds more often, as with {setting('repeats', 5 * fitted.procedure.repeats)}.",
        )
    are = "shrunk by the penalty" if fitted.procedure.criterion == "cv" else "a refit of the kept terms"
    sd = fitted.analysis.model.prior_sd or PRIOR_SD
    yield Caution(
        "shrinkage", f"The estimates are {are}, and have normal priors with sd {sd:g} on the scaled slopes."
    )
    if fitted.resamples is None:
        finding = "There are no standard errors, as none would allow for the search."
        yield Caution("after-selection", finding, "bootstrap() shows how stable it is.")


def pooled_levels(fitted: Estimates) -> Iterator[Caution]:
    kept, factors = set(compress(fitted.analysis.terms, fitted.coefficients)), []
    for submodel, design in fitted.analysis.gaps.encoding.designs.items():
        for term, own in design.groups.items():
            if (
                term in design.references
                and len({(submodel, design.names[place]) in kept for place in own}) > 1
            ):
                factors.append(f"{submodel} {term}")
    if factors:
        finding = (
            f"Some levels of {', '.join(factors)} were dropped, so the others are set against those and the "
            "reference level together."
        )
        yield Caution(
            "pooled-levels", finding, f"{setting('whole_terms', True)} keeps or drops a factor as one."
        )
