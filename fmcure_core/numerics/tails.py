"""How the baseline survival of the uncured goes on after the last event time.

A tail gives the ratio of the cumulative hazard at later times to its value at the last event.
"""

from typing import Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.numerics.risk_sets import RiskSets


class Tail(Protocol):
    def stretch(self, later_times: Floats, risk_sets: RiskSets, jumps: Floats) -> Floats: ...


class ZeroTail:
    """Whoever outlasts the last event is cured."""

    def stretch(self, later_times: Floats, risk_sets: RiskSets, jumps: Floats) -> Floats:
        return np.full(len(later_times), np.inf)


class ExponentialTail:
    """The hazard stays at its average up to the last event (the paper's equation 7)."""

    def stretch(self, later_times: Floats, risk_sets: RiskSets, jumps: Floats) -> Floats:
        return later_times / risk_sets.event_times[-1]


class WeibullTail:
    """A Weibull curve that joins Breslow's at the last event.

    Its shape is the slope of the Weibull plot: log cumulative hazard on log time, by least squares
    over the events, through the last one.
    """

    def stretch(self, later_times: Floats, risk_sets: RiskSets, jumps: Floats) -> Floats:
        log_last = np.log(risk_sets.event_times[-1])
        log_time = np.log(risk_sets.event_times) - log_last
        log_hazard = np.log(jumps.cumsum() / jumps.sum())
        weighted = risk_sets.event_counts * log_time
        spread = weighted @ log_time
        shape = weighted @ log_hazard / spread if spread > 0 else 1.0
        return bounded_exp(shape * (np.log(later_times) - log_last))


class FlatTail:
    """No hazard after the last event: the Cox model, where there is no cure to tell it from."""

    def stretch(self, later_times: Floats, risk_sets: RiskSets, jumps: Floats) -> Floats:
        return np.ones(len(later_times))


TAILS: dict[str, Tail] = {"exponential": ExponentialTail(), "zero": ZeroTail(), "weibull": WeibullTail()}
