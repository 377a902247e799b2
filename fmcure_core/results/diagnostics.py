"""What a user must be told about how a fit or a selection went."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.data.encoding import Encoding
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.marginal.spread import VAGUE
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.results.cautions import HEAVY_TIES, tie_remedy, tie_share
from fmcure_core.selection import breakdown
from fmcure_core.selection.direct.choose import DirectChoice

# In log-likelihood.
_CLOSE_RIVAL = 5.0
# Per event.
_LEANS_ON_THE_TAIL = 0.25


class ConvergenceWarning(UserWarning):
    """The estimates are not to be used as they stand."""


def explain(solution: Solution, problem: Problem, model: Model, terms: list[tuple[str, str]]) -> str:
    """The status in words, with the next step."""
    if solution.status == "converged":
        return f"Converged in {solution.iterations} iterations."
    if solution.status == "boundary" and solution.variances.any():
        return (
            "Converged on the boundary |rho| = 1: a subject's frailty keeps its size from gap to gap, so "
            "the innovation variance theta is 0. The estimates are those of that limiting model."
        )
    if solution.status == "boundary":
        return "Converged on the boundary theta = 0. The estimates are those of the model without a frailty."
    runaway = [terms[index] for index in solution.runaway]
    if _blames_ties(problem, model) and not any(submodel == "latency" for submodel, _ in runaway):
        return (
            "The fit failed, most likely because Breslow's likelihood cannot tell slow from cured with this "
            f"many tied events. The estimates must not be reported. {tie_remedy(model)}"
        )
    if solution.status == "separation":
        return _explain_separation(runaway, model.prior_sd is not None)
    if solution.likelihood and not solution.likelihood.accurate:
        return (
            f"The integral over the frailty had not settled at {solution.likelihood.nodes} nodes, as when "
            "its variance is huge, or subjects have many gaps and rho is near 1. Try "
            f"frailty={'constant' if model.frailty == 'ar1' else 'none'!r}. "
            "These estimates must not be reported."
        )
    if solution.status == "indefinite":
        return (
            "The observed information is not positive definite, so the data does not pin down every "
            "parameter. Any standard errors shown treat the frailties and the cure status as known and are "
            f"too small. Use fewer terms or {_prior(model)}."
        )
    return (
        f"No convergence in {solution.iterations} iterations: the data barely identifies this model. "
        f"Use fewer terms or {_prior(model)}, or raise max_iterations."
    )


def _prior(model: Model) -> str:
    return "prior_sd=2.5" if model.prior_sd is None else "a smaller prior_sd"


def _explain_separation(runaway: list[tuple[str, str]], has_prior: bool) -> str:
    incidence = [term for submodel, term in runaway if submodel == "incidence"]
    latency = [term for submodel, term in runaway if submodel == "latency"]
    remedy = "Use a smaller prior_sd" if has_prior else "Refit with prior_sd=2.5"
    sentences = []
    if incidence == ["Intercept"]:
        sentences.append(
            "Separation: the incidence Intercept runs to infinity, so the data shows no cured fraction. "
            f"{remedy}, or fit with incidence=None."
        )
    elif incidence:
        listed = ", ".join(term for term in incidence if term != "Intercept")
        sentences.append(
            f"Separation: incidence coefficients run to infinity ({listed}), as some patients look certainly "
            f"cured or certainly not. {remedy}, or remove or merge those terms."
        )
    if latency:
        sentences.append(
            f"Separation: latency coefficients run to infinity ({', '.join(latency)}), as when a group "
            "has no events. Remove or merge those terms; prior_sd acts on incidence only."
        )
    return " ".join([*sentences, "The estimates are where the search stopped and must not be reported."])


def barely_identified(
    solution: Solution, problem: Problem, model: Model, terms: list[tuple[str, str]]
) -> Iterator[str]:
    """A finite maximum can lie on a ridge so flat that it is separation in all but name."""
    vague = np.flatnonzero(solution.covariance.diagonal() > VAGUE)
    if solution.status in ("converged", "boundary") and len(vague):
        prior = f"{_prior(model)} or " * bool(vague[0] < problem.n_incidence)
        remedy = f"Use {prior}fewer terms, and centre a covariate before taking its powers or products."
        remedy = tie_remedy(model) if _blames_ties(problem, model) else remedy
        yield (
            f"The data says almost nothing about {', '.join(' '.join(terms[index]) for index in vague)}: the "
            f"standard errors are huge, as under near separation or collinearity. {remedy}"
        )


def stuck_in_resamples(stuck: Ints, terms: list[tuple[str, str]]) -> Iterator[str]:
    if len(stuck):
        yield (
            f"The resamples hardly move {', '.join(' '.join(terms[index]) for index in stuck)}, as when all "
            "are separated and only the prior holds the estimate. The bootstrap's errors, intervals and "
            "p-values that involve it are far too confident, and must not be reported."
        )


def of_the_likelihood(solution: Solution) -> Iterator[str]:
    if solution.likelihood and solution.likelihood.rival < _CLOSE_RIVAL:
        yield (
            "The likelihood has another maximum, within "
            f"{abs(solution.likelihood.rival):.2g} of this one, with quite another cure fraction. The data "
            "can hardly tell the cured from the slow, and the intervals do not allow for that. If those who "
            "outlast the last event are surely cured, use tail='zero'."
        )
    elif solution.likelihood and solution.likelihood.slow > _LEANS_ON_THE_TAIL:
        yield (
            "Many who outlast nearly all the events are fitted as slow, not cured. So the cure fraction and "
            "the incidence effects lean on the tail. Compare with tail='zero'."
        )
    if solution.likelihood and not solution.likelihood.has_enough_bins:
        yield (
            "The standard errors may be too small, as they had not settled at the most bins that are "
            "tried unasked. Raise bins towards the number of event times."
        )


def left_unadjusted(
    problem: Problem, solution: Solution, dropped: Bools, terms: list[tuple[str, str]]
) -> Iterator[str]:
    if len(places := breakdown.adrift(problem, solution, dropped)):
        yield (
            f"The estimates of {', '.join(' '.join(terms[place]) for place in places)} may be far off, as "
            "they do not allow for what was dropped from the other submodel. Report the full fit, or a "
            "selection's refit()."
        )


def approximation_broke_down(
    problem: Problem, model: Model, solution: Solution, chosen: Floats
) -> str | None:
    found = breakdown.deviances(problem, model, solution, chosen)
    if found is None or not breakdown.has_broken_down(*found):
        return None
    return (
        "The quadratic approximation behind this selection has broken down: it puts the loss of fit at "
        "{:.1f} in deviance, and the likelihood itself at {:.1f}. Do not report these estimates. Use "
        "fm.select (fmcure select), which penalizes the likelihood itself."
    ).format(*found)


def after_selection(n_terms: int) -> str:
    return (
        f"These terms were selected from {n_terms:,} on the same data. "
        "Standard errors, intervals and p-values ignore that, and overstate the evidence."
    )


def pooled_levels(encoding: Encoding, kept: set[tuple[str, str]]) -> Iterator[str]:
    factors = []
    for submodel, design in encoding.designs.items():
        for name, own in design.groups.items() if design.references else ():
            levels = {(submodel, design.names[each]) for each in own if "[T." in design.names[each]}
            factors += [f"{submodel} {name}"] * bool(
                levels & kept and levels - kept and own[0] not in design.products
            )
    if factors:
        yield (
            f"Some levels of {', '.join(factors)} were dropped, so the others are set against those and the "
            "reference level together. whole_terms=True keeps or drops a factor as one."
        )


def of_the_path(choice: DirectChoice) -> Iterator[str]:
    if choice.cut_short:
        yield "The criterion was still falling when the path reached its limit of terms, so more may matter."
    if choice.failures:
        yield f"{choice.failures} of the fits along the path did not converge, and could not be chosen."


def _blames_ties(problem: Problem, model: Model) -> bool:
    """Under the zero tail the late survivors are cured whatever the baseline does."""
    return (
        problem.has_cure
        and model.ties == "breslow"
        and model.tail != "zero"
        and tie_share(problem) > 3 * HEAVY_TIES
    )
