"""What a user must be told about a fit."""

import numpy as np

from fmcure_core.data.sample import Sample
from fmcure_core.numerics.problem import Solution

# In log odds or log hazard per standard deviation of a covariate.
_VAGUE_SE = 10.0


class ConvergenceWarning(UserWarning):
    """The estimates are not to be used as they stand."""


def explain(solution: Solution, terms: list[tuple[str, str]], has_prior: bool) -> str:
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
    if solution.status == "separation":
        return _explain_separation([terms[index] for index in solution.runaway], has_prior)
    if solution.status == "indefinite":
        return (
            "The observed information is not positive definite, so the data does not pin down every "
            "parameter. The standard errors shown treat the frailties and the cure status as known and are "
            "too small. Use fewer terms, or prior_sd=2.5."
        )
    return (
        f"No convergence in {solution.iterations} iterations: the data barely identifies this model. "
        "Use fewer terms or prior_sd=2.5, or raise max_iterations."
    )


def _explain_separation(runaway: list[tuple[str, str]], has_prior: bool) -> str:
    incidence = [term for submodel, term in runaway if submodel == "incidence"]
    latency = [term for submodel, term in runaway if submodel == "latency"]
    remedy = "Use a smaller prior_sd" if has_prior else "Refit with prior_sd=2.5 (--prior-sd 2.5)"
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


def barely_identified(solution: Solution, terms: list[tuple[str, str]]) -> str | None:
    """A finite maximum can lie on a ridge so flat that it is separation in all but name."""
    vague = np.flatnonzero(solution.covariance.diagonal() > _VAGUE_SE**2)
    if solution.status not in ("converged", "boundary") or not len(vague):
        return None
    return (
        f"The data says almost nothing about {', '.join(' '.join(terms[index]) for index in vague)}: the "
        "standard errors are huge, as under near separation or collinearity. Use prior_sd=2.5 or fewer terms."
    )


def short_follow_up(sample: Sample) -> str | None:
    """Maller and Zhou's (1994) test of sufficient follow-up, on first gaps since those are independent.

    It counts the events in a window before the last one that is as long as the plateau after it.
    """
    first = sample.first_gaps
    time, event = sample.time[first], sample.event[first]
    if not event.any():
        return None
    last_event = time[event].max()
    plateau = time.max() - last_event
    in_window = np.count_nonzero(time[event] > last_event - plateau)
    p_value = (1.0 - in_window / len(time)) ** len(time)
    if p_value < 0.05:
        return None
    return (
        f"Follow-up may be too short to support a cure fraction (Maller and Zhou's test, p = {p_value:.2f}): "
        f"the last event of a first gap is at {last_event:.4g} and follow-up ends at {time.max():.4g}. "
        "Look for a plateau in the Kaplan-Meier curve, and compare with incidence=None."
    )
