"""Whether follow-up is long enough to tell the cured from the slow."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from fmcure_core.arguments import first_few, setting
from fmcure_core.cautions import Caution
from fmcure_core.data.sample import Sample
from fmcure_core.inference.analysis import Analysis
from fmcure_core.inference.cure_fraction import CureFraction
from fmcure_core.inference.status import stronger_prior
from fmcure_core.numerics.arrays import Floats, Ints, total_from

_LEVEL = 0.05
AS_GOOD_AS_ZERO = 0.01
# Shares: of the other strata's events, and of the gaps.
_LATER, _MATTERS = 0.1, 0.1


class _Plateau(NamedTuple):
    p_value: float
    last_event: float
    end: float
    #: Many gaps at risk and few events in the later half of follow-up make one, despite a straggler.
    levels_off: bool

    @property
    def is_absent(self) -> bool:
        return self.p_value >= _LEVEL and not self.levels_off


def _plateau(sample: Sample, copies: Floats, gaps: Ints) -> _Plateau | None:
    """Maller and Zhou's (1994) test of sufficient follow-up, for first gaps since those are independent.

    It counts the events in a window before the last one that is as long as the plateau after it.
    """
    time, event, copies = sample.time[gaps], sample.event[gaps], copies[gaps]
    if not event.any():
        return None
    last_event, end = time[event].max(), time.max()
    in_window = copies @ (event & (time > last_event - (end - last_event)))
    late = copies * (time > end / 2)
    levels_off = late.sum() >= 20 and late @ event < min(0.1 * late.sum(), 0.05 * (copies @ event))
    return _Plateau((1.0 - in_window / copies.sum()) ** copies.sum(), last_event, end, levels_off)


def short_follow_up(analysis: Analysis) -> Iterator[Caution]:
    """A quick look for a plateau, which every estimator gets. It misses much that `reaches_zero` finds."""
    sample = analysis.gaps.sample
    has_plateau = sample.has_cure and sample.record.background is None
    plateau = _plateau(sample, sample.copies, sample.first_gaps) if has_plateau else None
    if plateau is not None and plateau.is_absent:
        finding = (
            "Follow-up may be too short to support a cure fraction: the last event of a first gap is at "
            f"{plateau.last_event:.4g}, follow-up ends at {plateau.end:.4g}, and the curve has not "
            "levelled off."
        )
        remedy = (
            f"Look for a plateau in the Kaplan-Meier curve, and compare with {setting('incidence', None)}."
        )
        yield Caution("short-follow-up", finding, remedy)


def reaches_zero(profile: CureFraction) -> Iterator[Caution]:
    if profile.interval()[0] < AS_GOOD_AS_ZERO:
        finding = (
            "The data does not show that anyone is cured: the cure fraction's interval reaches zero. "
            "The intervals of "
            "the incidence effects are not to be trusted."
        )
        yield Caution(
            "short-follow-up",
            finding,
            f"Report survival within follow-up, or fit with {setting('incidence', None)}.",
        )


def higher_maximum(profile: CureFraction) -> Iterator[Caution]:
    if (found := profile.higher_point()) is None:
        return
    model = profile.analysis.model
    finding = f"The log-likelihood is higher by {found.gain:.2g} at a cure fraction of {found.fraction:.1%}"
    remedy = "Plot the cure fraction's profile, and compare with another baseline."
    if found.is_maximum:
        finding += ", so the fit is the lower of two maxima."
        if model.starts != "profile":
            remedy = f"Refit with {setting('starts', 'profile')} for the higher one."
    else:
        finding += ", but has no maximum there, as when a few patients look certainly cured."
        remedy = f"Compare with a fit with {stronger_prior(model)}."
    finding += " The cure fraction's interval covers both values, and those of the effects do not."
    yield Caution("higher-maximum", finding, remedy)


def past_follow_up(analysis: Analysis, outcome: str, times: Floats) -> Iterator[Caution]:
    sample = analysis.gaps.sample
    longest = (
        np.bincount(sample.subject, sample.lengths).max()
        if outcome in ("events", "death")
        else sample.time.max()
    )
    if times.max() > longest:
        yield Caution(
            "past-follow-up",
            f"The time {times.max():g} lies beyond all follow-up, where the baseline is an assumption.",
        )


def first_row_held(analysis: Analysis) -> Iterator[Caution]:
    """Looks for covariates or strata that change along a history, such as strata by event number."""
    sample = analysis.gaps.sample
    record, first = sample.record, sample.first_gaps[sample.subject]
    of_gaps = [record.strata(len(first)), *sample.designs.values()]
    if record.pieces is not None or any((each != each[first]).any() for each in of_gaps):
        finding = (
            "Covariates or strata change along some histories, and expected events hold them at each "
            "subject's first row. They may be far from the events that were seen."
        )
        yield Caution("first-row-held", finding, "For expected events, fit only what is known at entry.")


def short_strata(analysis: Analysis) -> Iterator[Caution]:
    """Looks at each stratum, as it has its own tail, and long follow-up in another does nothing for it."""
    sample = analysis.gaps.sample
    record, n = sample.record, len(sample.time)
    if not sample.has_cure or record.stratum is None or not record.stratum.any():
        return
    members, weight, copies = record.members(np.arange(n)), record.weights(n), record.copies(n)
    events, ends = weight * sample.event, np.array([sample.time[own].max() for own in members])
    later = total_from(sample.time, events, np.nextafter(ends, np.inf))
    short = later > _LATER * (events.sum() - np.bincount(record.stratum, events))
    for number, firsts in enumerate(record.members(sample.first_gaps)):
        short[number] |= (plateau := _plateau(sample, copies, firsts)) is not None and plateau.is_absent
    if weight @ short[record.stratum] >= _MATTERS * weight.sum():
        labels = first_few(map(repr, compress(analysis.gaps.encoding.stratum_labels, short)), 3)
        finding = (
            f"Follow-up may be too short to support a cure fraction in some strata ({labels}). Each has its "
            "own baseline and tail, so its slow subjects can pass for cured, or the reverse. That also "
            "distorts the odds ratios."
        )
        yield Caution("short-follow-up", finding, "Compare with a fit without strata.")
