"""How the baseline survival of the uncured goes on after the last event time.

Every tail multiplies the cumulative hazard at the last event by (time / last event time) ^ shape.
"""

from typing import Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.numerics.risk_sets import EventTimes


class Tail(Protocol):
    def shape(self, events: EventTimes, jumps: Floats) -> float: ...


def stretch(later_times: Floats, last_event: float | Floats, shape: float) -> Floats:
    if shape == np.inf:
        return np.full(len(later_times), np.inf)
    if shape == 1:
        return later_times / last_event
    return bounded_exp(shape * (np.log(later_times) - np.log(last_event)))


class ZeroTail:
    """Whoever outlasts the last event is cured."""

    def shape(self, events: EventTimes, jumps: Floats) -> float:
        return np.inf


class ExponentialTail:
    """The hazard stays at its average up to the last event (the paper's equation 7)."""

    def shape(self, events: EventTimes, jumps: Floats) -> float:
        return 1.0


class WeibullTail:
    """A Weibull curve that joins Breslow's at the last event.

    Its shape is the slope of the Weibull plot: log cumulative hazard on log time, by least squares
    over the events, through the last one.
    """

    def shape(self, events: EventTimes, jumps: Floats) -> float:
        if np.isinf(jumps).any():  # The slope's limit, as nobody uncured is left.
            return np.inf
        log_time = np.log(events.times) - np.log(events.times[-1])
        weighted = events.counts * log_time
        spread = weighted @ log_time
        return float(weighted @ np.log(jumps.cumsum() / jumps.sum()) / spread) if spread > 0 else 1.0


class FlatTail:
    """No hazard after the last event: the Cox model, where there is no cure to tell it from."""

    def shape(self, events: EventTimes, jumps: Floats) -> float:
        return 0.0


TAILS: dict[str, Tail] = {"exponential": ExponentialTail(), "zero": ZeroTail(), "weibull": WeibullTail()}
