"""Under delayed entry: the times at which too few are at risk to show the hazard."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.cautions import Caution
from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.arrays import Bools, Floats, total_from
from fmcure_core.numerics.problem import Problem

# A share of the median event time.
_UNSEEN = 0.05
# A cumulative hazard.
_MISSED = 0.05


def thin_start(analysis: Analysis) -> Iterator[Caution]:
    """Looks for an early event among a few at risk, which pulls down survival at every later time."""
    problem = analysis.problem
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
            yield Caution(
                "unobserved-period",
                "An early event has very few at risk beside it, before most have entered. That makes "
                "survival too low at every later time, and can distort the cure fraction.",
                f"Raise every earlier entry to {events.times[thin][-1]:.4g}, and leave out those who "
                "exit by then.",
            )
            return


def unseen_start(analysis: Analysis) -> Iterator[Caution]:
    """Looks for a time before nearly all entries, where the hazard is unknown and is fitted as zero."""
    problem = analysis.problem
    record = problem.record
    if record.entry is None or not problem.has_cure:
        return
    for own, events in zip(record.members(np.arange(len(problem.time))), problem.strata, strict=True):
        if not len(events.times):
            continue
        # Under ten early entrants say too little of that hazard: with six, intervals covered 83%.
        own = own[np.argsort(record.entry[own])]
        entered = record.copies(len(problem.time))[own].cumsum()
        first = record.entry[own[entered.searchsorted(min(9, entered[-1] // 20), side="right")]]
        if first > _UNSEEN * np.median(events.times):
            yield Caution(
                "unobserved-period",
                f"{_hardly_anybody(problem)} is observed before time {first:.4g}, so cure, its "
                "odds ratios and "
                "survival are those of subjects still event-free then. If events can come earlier, a term "
                "that only speeds them will seem to affect cure.",
            )
            return


def unseen_stretch(analysis: Analysis) -> Iterator[Caution]:
    """Looks for the same between some who have left and others who have yet to enter."""
    problem = analysis.problem
    record, n = problem.record, len(problem.time)
    if record.entry is None:
        return
    copies, weight = record.copies(n), record.weights(n)
    for own in record.members(np.arange(n)):
        outcomes = record.entry[own], problem.time[own], problem.event[own]
        begin, end, missed = _thin_stretches(*outcomes, copies[own], weight[own])
        if missed.sum() > _MISSED:
            worst = missed.argmax()
            harmed = "survival, the cure fraction" if problem.has_cure else "survival"
            yield Caution(
                "unobserved-period",
                f"{_hardly_anybody(problem)} is at risk from time {begin[worst]:.4g} to {end[worst]:.4g}, so "
                f"events there go unseen. That makes later {harmed} and the median time too high, and the "
                "intervals do not allow for it.",
            )
            return


def _thin_stretches(
    entry: Floats, time: Floats, event: Bools, copies: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Their ends, and the hazard that each would hold at the rate in as long a time on either side."""
    edges = np.unique(np.r_[entry, time])

    def staying(of_gaps: Floats) -> Floats:
        return total_from(time, of_gaps, edges[1:]) - total_from(entry, of_gaps, edges[1:])

    later = total_from(entry, copies, edges[1:])
    thin = (staying(copies) < 3) & (later >= 10) & (copies.sum() - later >= 10)
    begin, end = edges[np.flatnonzero(np.diff(thin, prepend=False, append=False))].reshape(-1, 2).T
    around = np.array([2 * begin - end, begin, end, 2 * end - begin])
    exposure = np.interp(around, edges, np.r_[0.0, (staying(weight) * np.diff(edges)).cumsum()])
    count, events = (
        -total_from(time, each * event, np.nextafter(around, np.inf)) for each in (copies, weight)
    )
    count, events, exposure = (np.diff(each, axis=0)[::2].sum(axis=0) for each in (count, events, exposure))
    return begin, end, (count >= 5) * (end - begin) * events / np.maximum(exposure, 1e-300)


def _hardly_anybody(problem: Problem) -> str:
    return "Hardly anybody in a stratum" if len(problem.strata) > 1 else "Hardly anybody"
