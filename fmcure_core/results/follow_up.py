"""Whether follow-up is long enough to tell the cured from the slow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmcure_core.data.sample import Sample
from fmcure_core.numerics.arrays import Floats, Ints, total_from

_LEVEL = 0.05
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


def short_follow_up(sample: Sample) -> Iterator[str]:
    plateau = _plateau(sample, sample.record.copies(len(sample.time)), sample.first_gaps)
    if plateau is None or plateau.p_value < _LEVEL:
        return
    found = (
        f"(Maller and Zhou's test, p = {plateau.p_value:.2f}): the last event of a first gap is at "
        f"{plateau.last_event:.4g} and follow-up ends at {plateau.end:.4g}."
    )
    if plateau.levels_off:
        yield (
            f"The curve levels off, but events still occur near the end of follow-up {found} The size of the "
            "cure fraction leans on the tail, so compare with tail='zero'."
        )
    else:
        yield (
            f"Follow-up may be too short to support a cure fraction {found} Look for a plateau in the "
            "Kaplan-Meier curve, and compare with incidence=None."
        )


def short_strata(sample: Sample) -> Ints:
    """Each has its own tail, so long follow-up in one does nothing for another. None if they are slight."""
    record, n = sample.record, len(sample.time)
    if record.stratum is None or not record.stratum.any():
        return np.empty(0, dtype=np.intp)
    members, weight, copies = record.members(np.arange(n)), record.weights(n), record.copies(n)
    events, ends = weight * sample.event, np.array([sample.time[own].max() for own in members])
    later = total_from(sample.time, events, np.nextafter(ends, np.inf))
    short = later > _LATER * (events.sum() - np.bincount(record.stratum, events))
    for number, firsts in enumerate(record.members(sample.first_gaps)):
        short[number] |= (plateau := _plateau(sample, copies, firsts)) is not None and plateau.is_absent
    return np.flatnonzero(short & (weight @ short[record.stratum] >= _MATTERS * weight.sum()))
