"""Risk-set totals and Breslow's estimator as cumulative sums over gaps sorted by time."""

from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats


class EventTimes(NamedTuple):
    """The distinct event times of one stratum, and the weight of the events at each."""

    times: Floats
    counts: Floats
    #: Where its jumps lie among those of all the strata.
    place: slice


class RiskSets:
    """Who is at risk at each distinct event time. Ties are Breslow's."""

    def __init__(self, time: Floats, event: Bools) -> None:
        new_time = np.r_[True, time[1:] != time[:-1]]
        first_of_time = np.flatnonzero(new_time)
        events_at_time = np.add.reduceat(event.astype(float), first_of_time)
        has_event = events_at_time > 0

        self.first_at_risk = first_of_time[has_event]
        self.event_times: Floats = time[self.first_at_risk]
        self.event_counts: Floats = events_at_time[has_event]
        #: For each gap, how many event times it lives to see.
        self.times_reached = np.cumsum(has_event)[np.cumsum(new_time) - 1]
        #: Gaps from this one on outlast the last event, so the tail decides their survival.
        self.first_in_tail = int(np.searchsorted(time, self.event_times[-1], side="right"))

    def totals(self, risk: Floats) -> Floats:
        # Summing from the end keeps the small late totals free of cancellation.
        return risk[::-1].cumsum()[::-1].take(self.first_at_risk)

    def breslow(self, risk: Floats) -> Floats:
        """The jumps of the baseline cumulative hazard."""
        return self.event_counts / self.totals(risk)

    def accumulate(self, jumps: Floats) -> Floats:
        """The cumulative hazard before the first event time and at each one."""
        cumulative = np.empty(len(jumps) + 1)
        cumulative[0] = 0.0
        jumps.cumsum(out=cumulative[1:])
        return cumulative

    def at_gaps(self, jumps: Floats) -> Floats:
        """The cumulative hazard at the end of each gap, flat after the last event."""
        return self.accumulate(jumps).take(self.times_reached)


def bin_starts(counts: Floats, jumps: Floats, most: int) -> Bools:
    """Marks the first of each run of event times, evenly spaced in event rank and log risk together."""
    if len(counts) <= most:
        return np.ones(len(counts), dtype=bool)
    rank = counts.cumsum() - counts[0]
    # Under delayed entry the risk set grows too.
    log_risk = np.log(jumps / counts)
    change = np.abs(np.diff(log_risk, prepend=log_risk[0])).cumsum()
    position = rank / rank[-1] + change / max(change[-1], 1e-12)
    level = np.minimum((position * (most / position[-1])).astype(np.intp), most - 1)
    return np.concatenate([[True], level[1:] != level[:-1]])
