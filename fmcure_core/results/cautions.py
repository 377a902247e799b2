"""What a user must be told about the data, whatever the fit makes of it."""

from collections.abc import Container, Iterator

import numpy as np

from fmcure_core.data.formulas import MOST_TERMS
from fmcure_core.data.gaps import Gaps
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.extremes import heavy_tailed, isolated
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.results.follow_up import short_follow_up, short_strata
from fmcure_core.results.late_entry import thin_start, unseen_start, unseen_stretch

#: See `tie_share`. docs/recorded.md has the calibration.
HEAVY_TIES = 0.02
# A correlation.
_ALIKE = 0.98
_EXACT_TIES = "Use estimator='marginal', whose likelihood for ties is exact."


def of_the_data(gaps: Gaps, problem: Problem, model: Model, direct: bool = False) -> Iterator[str]:
    if model.ties == "breslow" and (share := tie_share(problem)) > HEAVY_TIES:
        harmed = "effects, theta and above all the cure fraction" if problem.has_cure else "effects and theta"
        yield (
            f"Event times are heavily tied: on average an event shares its time with {share:.0%} of the "
            f"events still to come. Breslow's likelihood then underestimates {harmed}. {tie_remedy(model)}"
        )
    yield from thin_start(problem)
    yield from unseen_start(problem)
    yield from unseen_stretch(problem)
    yield from extreme_values(gaps, problem)
    yield from uncentred(
        gaps, problem, ["incidence"] * (direct or bool(model.prior_sd)) + ["latency"] * direct
    )
    if problem.has_cure:
        yield from short_follow_up(gaps.sample)
        yield from cut_short(gaps)
    if model.frailty != "none" and problem.n_subjects == len(problem.time):
        yield "Every subject has one gap, so theta is barely identified. Consider frailty='none'."


def tie_share(problem: Problem) -> float:
    """The mean over events of the share of events from that time on that are tied with it.

    It is about the chance that an uncured gap at risk fails at one time, which Breslow takes to be small.
    """
    strata = problem.record.event_times(problem.time, problem.event, problem.record.copies(len(problem.time)))
    tied = sum(own.counts @ ((own.counts - 1) / own.counts[::-1].cumsum()[::-1]) for own in strata)
    return float(tied / sum(own.counts.sum() for own in strata))


def tie_remedy(model: Model) -> str:
    return "Use ties='exact'." if model.is_marginal else _EXACT_TIES


def cut_short(gaps: Gaps) -> Iterator[str]:
    if labels := [repr(gaps.encoding.stratum_labels[each]) for each in short_strata(gaps.sample)]:
        yield (
            f"Follow-up may be too short to support a cure fraction in some strata ({_a_few(labels)}). Each "
            "has its own baseline and tail, so its slow subjects can pass for cured, or the reverse. That "
            "also distorts the odds ratios. Compare with a fit without strata."
        )


def extreme_values(gaps: Gaps, problem: Problem) -> Iterator[str]:
    apart, skewed = dict[str, float](), dict[str, None]()
    for submodel, names, given, scaled in _slopes(gaps, problem):
        for place, is_high in isolated(scaled):
            value = given[:, place].max() if is_high else given[:, place].min()
            # A product is zero outside its group.
            if value or names[place] not in gaps.encoding.designs[submodel].off_centre:
                apart[names[place]] = value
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


def _slopes(gaps: Gaps, problem: Problem) -> Iterator[tuple[str, tuple[str, ...], Floats, Floats]]:
    """Each submodel's names, and its columns as given and as scaled."""
    sample = gaps.sample
    if sample.incidence is not None:
        yield "incidence", sample.incidence_names, sample.incidence, problem.incidence[:, 1:]
    yield "latency", sample.latency_names, sample.latency, problem.latency


def uncentred(
    gaps: Gaps, problem: Problem, with_priors: Container[str] = ("incidence", "latency")
) -> Iterator[str]:
    """A power or product that is nearly one of its parts needs a huge coefficient, which a prior forbids."""
    for submodel, names, _, scaled in (each for each in _slopes(gaps, problem) if each[0] in with_priors):
        plain = set(map(str, gaps.encoding.designs[submodel].columns))
        derived = [place for place, name in enumerate(names) if name not in plain][:MOST_TERMS]
        sizes = np.sqrt(np.einsum("np,np->p", scaled, scaled))
        alike = np.abs(scaled[:, derived].T @ scaled) > _ALIKE * np.outer(sizes[derived], sizes)
        alike[range(len(derived)), derived] = False
        for row, other in np.argwhere(alike)[:1].tolist():
            yield (
                f"The {submodel} terms {names[derived[row]]} and {names[other]} are nearly collinear, so the "
                "prior shrinks away what tells them apart, whatever the data says. Centre a covariate before "
                "taking its powers or products, as in center(age)."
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
