"""What a user must be told about a fit."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Sample
from fmcure_core.numerics.arrays import Floats, total_from
from fmcure_core.numerics.extremes import heavy_tailed, isolated
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection import breakdown
from fmcure_core.selection.direct.choose import DirectChoice

# In log odds or log hazard per standard deviation of a covariate.
_VAGUE_SE = 10.0
#: See `tie_share`. docs/recorded.md has the calibration.
HEAVY_TIES = 0.02
_EXACT_TIES = "Use estimator='marginal', whose likelihood for ties is exact."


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
            f"many tied events. The estimates must not be reported. {_tie_remedy(model)}"
        )
    if solution.status == "separation":
        return _explain_separation(runaway, model.prior_sd is not None)
    if solution.likelihood and not solution.likelihood.accurate:
        return (
            f"The integral over the frailty had not settled at {solution.likelihood.nodes} nodes, as when "
            "its variance is huge, or subjects have many gaps and rho is near 1. Try "
            f"frailty={'constant' if model.frailty == 'ar1' else 'none'!r}."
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
    vague = np.flatnonzero(solution.covariance.diagonal() > _VAGUE_SE**2)
    if solution.status in ("converged", "boundary") and len(vague):
        remedy = (
            _tie_remedy(model) if _blames_ties(problem, model) else f"Use {_prior(model)} or fewer terms."
        )
        yield (
            f"The data says almost nothing about {', '.join(' '.join(terms[index]) for index in vague)}: the "
            f"standard errors are huge, as under near separation or collinearity. {remedy}"
        )


def too_few_bins(solution: Solution) -> Iterator[str]:
    if solution.likelihood and not solution.likelihood.has_enough_bins:
        yield (
            "The standard errors may be too small, as a latency term moves with time much as the baseline "
            "hazard does. Raise bins towards the number of event times, until they settle."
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


def of_the_data(gaps: Gaps, problem: Problem, model: Model) -> Iterator[str]:
    if model.ties == "breslow" and (share := tie_share(problem)) > HEAVY_TIES:
        harmed = "effects, theta and above all the cure fraction" if problem.has_cure else "effects and theta"
        yield (
            f"Event times are heavily tied: on average an event shares its time with {share:.0%} of the "
            f"events still to come. Breslow's likelihood then underestimates {harmed}. {_tie_remedy(model)}"
        )
    yield from thin_start(problem)
    yield from extreme_values(gaps, problem)
    if problem.has_cure and (caution := short_follow_up(gaps.sample)):
        yield caution
    if model.frailty != "none" and problem.n_subjects == len(problem.time):
        yield "Every subject has one gap, so theta is barely identified. Consider frailty='none'."


def after_selection(n_terms: int) -> str:
    return (
        f"These terms were selected from {n_terms:,} on the same data. "
        "Standard errors, intervals and p-values ignore that, and overstate the evidence."
    )


def thin_start(problem: Problem) -> Iterator[str]:
    """Survival is a product over time, so one early event among a few pulls all of it down."""
    record, n = problem.record, len(problem.time)
    if record.entry is None:
        return
    weight = record.copies(n)
    strata = record.event_times(problem.time, problem.event, weight)
    for own, events in zip(record.members(np.arange(n)), strata, strict=True):
        later, staying = (
            total_from(each[own], weight[own], events.times) for each in (record.entry, problem.time)
        )
        at_risk = staying - later
        if (thin := (at_risk < 5) & (at_risk <= 3 * events.counts) & (later >= 10)).any():
            yield (
                "An early event has very few at risk beside it, before most have entered. That makes "
                "survival too low at every later time, and can distort the cure fraction. Raise every "
                f"earlier entry to {events.times[thin][-1]:.4g}, and leave out those who exit by then."
            )
            return


def extreme_values(gaps: Gaps, problem: Problem) -> Iterator[str]:
    sample, apart, skewed = gaps.sample, dict[str, float](), dict[str, None]()
    for submodel, names, given, scaled in (
        ("incidence", sample.incidence_names, sample.incidence, problem.incidence[:, 1:]),
        ("latency", sample.latency_names, sample.latency, problem.latency),
    ):
        if given is None:
            continue
        for place, is_high in isolated(scaled):
            apart[names[place]] = given[:, place].max() if is_high else given[:, place].min()
        if problem.has_cure and (heavy := {place for place, _ in heavy_tailed(scaled, 0.5)}):
            # A spline's outer columns are skewed by design.
            alone = (own[0] for own in gaps.encoding.groups(submodel).values() if len(own) == 1)
            skewed |= {names[place]: None for place in alone if place in heavy}
    if apart:
        listed = _a_few([f"{name} = {value:.6g}" for name, value in apart.items()])
        yield (
            f"A few values lie far beyond the rest of their term ({listed}), and can decide its estimate "
            "alone. Check that they are no codes for a missing value. If they are real, transform the "
            "covariate."
        )
    if rest := [name for name in skewed if name not in apart]:
        yield (
            f"A few far values hold most of a term's variance ({_a_few(rest)}). A cure model's likelihood "
            "can then have several maxima, and this may not be the highest. Transform the covariate, as by "
            "log()."
        )


def _a_few(names: list[str]) -> str:
    return ", ".join(names[:3]) + ", and others" * (len(names) > 3)


def small_strata(problem: Problem) -> Iterator[str]:
    """Resampling subjects breaks up matched sets, and sets a subject against its own copy."""
    subjects = problem.record.copies(len(problem.time)).mean() * problem.n_subjects
    if len(problem.strata) > 1 and subjects < 10 * len(problem.strata):
        yield (
            "With fewer than 10 subjects a stratum, the bootstrap's standard errors are too large, by up to "
            "half. Prefer those of the unpenalized fit."
        )


def of_the_path(choice: DirectChoice) -> Iterator[str]:
    if choice.cut_short:
        yield "The criterion was still falling when the path reached its limit of terms, so more may matter."
    if choice.failures:
        yield f"{choice.failures} of the fits along the path did not converge, and could not be chosen."


def tie_share(problem: Problem) -> float:
    """The mean over events of the share of events from that time on that are tied with it.

    It is about the chance that an uncured gap at risk fails at one time, which Breslow takes to be small.
    """
    strata = problem.record.event_times(problem.time, problem.event, problem.record.copies(len(problem.time)))
    tied = sum(own.counts @ ((own.counts - 1) / own.counts[::-1].cumsum()[::-1]) for own in strata)
    return float(tied / sum(own.counts.sum() for own in strata))


def _blames_ties(problem: Problem, model: Model) -> bool:
    """Under the zero tail the late survivors are cured whatever the baseline does."""
    return (
        problem.has_cure
        and model.ties == "breslow"
        and model.tail != "zero"
        and tie_share(problem) > 3 * HEAVY_TIES
    )


def _tie_remedy(model: Model) -> str:
    return "Use ties='exact'." if model.is_marginal else _EXACT_TIES


def short_follow_up(sample: Sample) -> str | None:
    """Maller and Zhou's (1994) test of sufficient follow-up, on first gaps since those are independent.

    It counts the events in a window before the last one that is as long as the plateau after it.
    """
    first = sample.first_gaps
    time, event = sample.time[first], sample.event[first]
    copies = sample.record.copies(len(sample.time))[first]
    if not event.any():
        return None
    last_event = time[event].max()
    plateau = time.max() - last_event
    in_window = copies @ (event & (time > last_event - plateau))
    p_value = (1.0 - in_window / copies.sum()) ** copies.sum()
    if p_value < 0.05:
        return None
    test = f"Maller and Zhou's test, p = {p_value:.2f}"
    ends = f"the last event of a first gap is at {last_event:.4g} and follow-up ends at {time.max():.4g}"
    # Many gaps at risk and few events in the later half of follow-up make a plateau, despite a straggler.
    late = copies * (time > time.max() / 2)
    if late.sum() >= 20 and late @ event < min(0.1 * late.sum(), 0.05 * (copies @ event)):
        return (
            f"The curve levels off, but events still occur near the end of follow-up ({test}): {ends}. "
            "The size of the cure fraction leans on the tail, so compare with tail='zero'."
        )
    return (
        f"Follow-up may be too short to support a cure fraction ({test}): {ends}. "
        "Look for a plateau in the Kaplan-Meier curve, and compare with incidence=None."
    )
