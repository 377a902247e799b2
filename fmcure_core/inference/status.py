"""A fit's status in words, with the next step."""

from fmcure_core.arguments import setting
from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.frailties.constant import FURTHEST_SIGMA
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.submodels import SUBMODELS

#: Above this `tie_share`, Breslow's likelihood is noticeably biased. docs/estimators.md has the figures.
HEAVY_TIES = 0.02
# Two standard deviations either way then span hazards that differ by a factor of thousands.
_HUGE_THETA = 5.0


def explain(analysis: Analysis) -> str:
    solution, model = analysis.solution, analysis.model
    if solution.status == "converged":
        return f"Converged in {solution.iterations} iterations."
    if analysis.has_nobody_cured:
        return (
            "Converged on the boundary where nobody is cured. The other estimates are those of the model "
            "without cure, and the incidence coefficients have no meaning."
        )
    if solution.status == "boundary":
        return analysis.frailty.boundary_message
    runaway: dict[str, list[str]] = {}
    for submodel, term in (analysis.terms[place] for place in solution.runaway):
        runaway.setdefault(submodel, []).append(term)
    if blames_ties(analysis) and "latency" not in runaway:
        return (
            "The fit failed, most likely because Breslow's likelihood cannot tell slow from cured with this "
            f"many tied events. The estimates must not be reported. {tie_remedy(model)}"
        )
    if solution.status == "separation":
        sentences = [_separation(submodel, terms, model) for submodel, terms in runaway.items()]
        sentences.append("The estimates are where the search stopped and must not be reported.")
        if analysis.has_cure_profile:
            sentences.append("Only the mean cure fraction and its interval hold.")
        return " ".join(sentences)
    frailty = analysis.frailty
    if model.is_marginal and (
        frailty.variance > FURTHEST_SIGMA**2
        or (frailty.theta > _HUGE_THETA and not analysis.likelihood.accurate)
    ):
        return (
            "The frailty's variance is not identified: the search found no maximum, and stopped at a "
            f"variance of {frailty.variance:.3g}. Try {setting('frailty', frailty.simpler)}. These estimates "
            "must not be reported."
        )
    if (free := analysis.frailty.loadings.free) and analysis.likelihood.accurate:
        return (
            "No maximum was found, most likely as the data cannot tell the loading of "
            f"{' and '.join(free)}. Fix it "
            "at a number, such as 0 or 1. These estimates must not be reported."
        )
    if not analysis.likelihood.accurate:
        return (
            f"The integral over the frailty had not settled at {analysis.likelihood.nodes} nodes, as when "
            "its variance is huge, or subjects have many gaps and rho is near 1. Try "
            f"{setting('frailty', analysis.frailty.simpler)}. These estimates must not be reported."
        )
    if solution.status == "indefinite":
        return (
            "The observed information is not positive definite, so the data does not pin down every "
            "parameter. Any standard errors shown treat the frailties and the cure status as known and are "
            f"too small. Use fewer terms or {stronger_prior(model)}."
        )
    return (
        f"No convergence in {solution.iterations} iterations: the data barely identifies this model. "
        f"Use fewer terms or {stronger_prior(model)}, or raise {setting('max_iterations')}."
    )


def stronger_prior(model: Model) -> str:
    return setting("prior_sd", 2.5) if model.prior_sd is None else f"a smaller {setting('prior_sd')}"


def _separation(submodel: str, terms: list[str], model: Model) -> str:
    if SUBMODELS[submodel].is_hazard:
        return (
            f"Separation: {submodel} coefficients run to infinity ({', '.join(terms)}), as when a group has "
            f"no events. Remove or merge those terms; {setting('prior_sd')} acts on incidence only."
        )
    if slopes := [term for term in terms if term != "Intercept"]:
        return (
            f"Separation: incidence coefficients run to infinity ({', '.join(slopes)}), as some "
            "patients look "
            f"certainly cured or certainly not. Refit with {stronger_prior(model)}, or remove or merge "
            "those terms."
        )
    return (
        "Separation: the incidence Intercept runs to infinity, so the data shows no cured fraction. "
        f"Refit with {stronger_prior(model)}, or fit with {setting('incidence', None)}."
    )


def tie_share(problem: Problem) -> float:
    """Returns the mean over events of the share of events from that time on that are tied with it.

    It is about the chance that an uncured gap at risk fails at one time, which Breslow takes to be small.
    """
    strata = problem.record.event_times(problem.time, problem.event, problem.copies)
    tied = sum(own.counts @ ((own.counts - 1) / own.counts[::-1].cumsum()[::-1]) for own in strata)
    return float(tied / sum(own.counts.sum() for own in strata))


def tie_remedy(model: Model) -> str:
    if model.is_marginal:
        return f"Use {setting('ties', 'exact')}."
    return f"Use {setting('estimator', 'marginal')}, whose likelihood for ties is exact."


def blames_ties(analysis: Analysis) -> bool:
    """Returns whether ties may explain a poor fit.

    Under the zero tail, late survivors are cured with or without ties.
    """
    problem, model = analysis.problem, analysis.model
    return (
        problem.has_cure
        and model.ties == "breslow"
        and not model.is_smooth
        and model.tail != "zero"
        and tie_share(problem) > 3 * HEAVY_TIES
    )
