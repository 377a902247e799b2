"""Checks of the data under a model, whatever the fit makes of it."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.arguments import first_few, setting
from fmcure_core.cautions import Caution
from fmcure_core.formula.design import MOST_TERMS
from fmcure_core.inference.analysis import Analysis
from fmcure_core.inference.status import HEAVY_TIES, tie_remedy, tie_share
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.extremes import heavy_tailed, isolated
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.submodels import SUBMODELS

# A correlation.
_ALIKE = 0.98
# Expected over observed deaths. The hazard at exit can be twice its mean over a long follow-up.
_MOST_EXPECTED = 3.0
_ENOUGH_CLUSTERS = 15


def heavy_ties(analysis: Analysis) -> Iterator[Caution]:
    problem, model = analysis.problem, analysis.model
    if model.ties == "breslow" and not model.is_smooth and (share := tie_share(problem)) > HEAVY_TIES:
        harmed = "effects, theta and above all the cure fraction" if problem.has_cure else "effects and theta"
        finding = (
            f"Event times are heavily tied: on average an event shares its time with {share:.0%} of the "
            f"events still to come. Breslow's likelihood then underestimates {harmed}."
        )
        yield Caution("heavy-ties", finding, tie_remedy(model))


def one_gap_each(analysis: Analysis) -> Iterator[Caution]:
    if analysis.frailty.is_present and analysis.problem.n_subjects == len(analysis.problem.time):
        finding = "Every subject has one gap, so theta is barely identified."
        yield Caution("one-gap-each", finding, f"Consider {setting('frailty', 'none')}.")


def dependent_gaps(analysis: Analysis) -> Iterator[Caution]:
    problem = analysis.problem
    if (
        not analysis.frailty.is_present
        and not problem.record.needs_sandwich
        and np.bincount(problem.subject, problem.event).max() > 1
    ):
        finding = (
            "Some subjects have several events, and the standard errors take them as "
            "independent, so they "
            "may be far too small."
        )
        yield Caution(
            "dependent-gaps",
            finding,
            f"Use a frailty, or {setting('cluster', analysis.gaps.roles.subject)} with the "
            "marginal estimator.",
        )


def empty_strata(analysis: Analysis) -> Iterator[Caution]:
    labels = analysis.gaps.encoding.stratum_labels
    if empty := [
        repr(label) for label, own in zip(labels, analysis.problem.strata, strict=False) if not len(own.times)
    ]:
        finding = (
            f"A stratum has no event ({first_few(empty, 5)}). Its baseline hazard is zero, so "
            "its rows say "
            "nothing of the latency effects."
        )
        if analysis.problem.has_cure:
            finding += (
                " Nor do they of cure: they count neither as cured nor as uncured, and the "
                "cure fraction "
                "predicts them from their covariates."
            )
        yield Caution("empty-stratum", finding, "To use them, merge it with another.")


def background_unit(analysis: Analysis) -> Iterator[Caution]:
    """Looks for a life table in a longer unit than the times, such as years against days."""
    sample = analysis.gaps.sample
    if sample.record.background is None:
        return
    weight = sample.record.weights(len(sample.time))
    at_risk = sample.lengths - (0.0 if sample.record.entry is None else sample.record.entry)
    ratio = weight @ (sample.record.background * at_risk) / (weight @ sample.event)
    if ratio > _MOST_EXPECTED:
        finding = (
            f"The background hazard alone would give about {ratio:.3g} times as many events as were seen."
        )
        yield Caution("time-scale", finding, "Check that it is a rate in the unit of the times.")


def few_clusters(analysis: Analysis) -> Iterator[Caution]:
    if (count := analysis.problem.record.degrees_of_freedom + 1) < _ENOUGH_CLUSTERS:
        finding = f"With {count:.0f} clusters the sandwich errors are unsteady, and tend to be too small."
        yield Caution("few-clusters", finding, "Consider the clusters as strata or as a term.")


def _scaled_slopes(problem: Problem, submodel: str) -> Floats:
    return problem.designs[submodel][:, 0 if SUBMODELS[submodel].is_hazard else 1 :]


def extreme_values(analysis: Analysis) -> Iterator[Caution]:
    sample, encoding, problem = analysis.gaps.sample, analysis.gaps.encoding, analysis.problem
    apart, skewed = dict[str, float](), dict[str, None]()
    for submodel, given in sample.designs.items():
        names, scaled = sample.names[submodel], _scaled_slopes(problem, submodel)
        for place, is_high in isolated(scaled):
            value = given[:, place].max() if is_high else given[:, place].min()
            # A product is zero outside its group.
            if value or names[place] not in encoding.designs[submodel].off_centre:
                apart[names[place]] = value
        if problem.has_cure and (heavy := {place for place, _ in heavy_tailed(scaled, 0.5)}):
            # A spline's outer columns are skewed by design.
            alone = (own[0] for own in encoding.groups(submodel).values() if len(own) == 1)
            skewed |= {names[place]: None for place in alone if place in heavy}
    if apart:
        listed = first_few((f"{name} = {value:.6g}" for name, value in apart.items()), 3)
        yield Caution(
            "extreme-values",
            f"A few values lie far beyond the rest of their term ({listed}), and can decide its "
            "estimate alone.",
            "Check that they are no codes for a missing value. If they are real, transform the covariate.",
        )
    if rest := [name for name in skewed if name not in apart]:
        finding = (
            f"A few far values hold most of a term's variance ({first_few(rest, 3)}). A cure model's "
            "likelihood can then have several maxima, and this may not be the highest."
        )
        yield Caution("extreme-values", finding, "Transform the covariate, as by log().")


def collinear_under_the_fits_prior(analysis: Analysis) -> Iterator[Caution]:
    for submodel in analysis.gaps.sample.designs:
        if analysis.is_direct or analysis.problem.prior_precision[analysis.problem.blocks[submodel]].any():
            yield from collinear_under_a_prior(analysis, submodel)


def collinear_under_a_prior(analysis: Analysis, submodel: str) -> Iterator[Caution]:
    """Looks for a power or product that is nearly one of its parts, and so needs a huge coefficient."""
    names, scaled = analysis.gaps.sample.names[submodel], _scaled_slopes(analysis.problem, submodel)
    plain = set(map(str, analysis.gaps.encoding.designs[submodel].columns))
    derived = [place for place, name in enumerate(names) if name not in plain][:MOST_TERMS]
    sizes = np.sqrt(np.einsum("np,np->p", scaled, scaled))
    alike = np.abs(scaled[:, derived].T @ scaled) > _ALIKE * np.outer(sizes[derived], sizes)
    alike[range(len(derived)), derived] = False
    for row, other in np.argwhere(alike)[:1].tolist():
        finding = (
            f"The {submodel} terms {names[derived[row]]} and {names[other]} are nearly collinear, so the "
            "prior shrinks away what tells them apart, whatever the data says."
        )
        remedy = "Centre a covariate before taking its powers or products, as in center(age)."
        yield Caution("collinear-under-prior", finding, remedy)
