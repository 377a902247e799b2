"""A smooth baseline (Royston and Parmar 2002).

The log cumulative hazard is a natural cubic spline in log time.

Its parameters are its values at the knots. With two knots it is a straight line, which is Weibull's.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, bounded_exp
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.risk_sets import EventTimes

_EVENTS_PER_KNOT = 3
_FINE = 4001


def place_knots(events: EventTimes, interior: int) -> Floats:
    """Returns the log times of the first and last events, and of quantiles between.

    Without events there are no knots.
    """
    if not len(x := np.log(events.times)):
        return x
    if not interior:
        middle = np.average(x, weights=events.counts)
        return middle + np.array([-1.0, 1.0]) * (
            np.sqrt(np.average((x - middle) ** 2, weights=events.counts)) or 1.0
        )
    if len(x) < interior + 2 or events.counts.sum() < _EVENTS_PER_KNOT * (interior + 2):
        raise ValueError(
            f"A spline with {interior} knots needs {_EVENTS_PER_KNOT * (interior + 2)} events at "
            f"{interior + 2} "
            f"different times for each baseline, and one has {events.counts.sum():.0f} at {len(x)}. "
            "Use fewer knots, "
            "or the Weibull baseline."
        )
    shares = np.linspace(0.0, 1.0, interior + 2)
    # As R's quantile, of the events' log times with each repeated by its count.
    last = events.counts.cumsum() / events.counts.min(initial=1.0) - 1.0
    first = np.r_[0.0, last[:-1] + 1.0]
    knots = np.interp(shares * last[-1], np.column_stack([first, last]).ravel(), x.repeat(2))
    return knots if (np.diff(knots) > 0).all() else np.quantile(x, shares)


def spline_basis(knots: Floats, x: Floats, slope: bool = False) -> Floats:
    """Returns points by knots: the spline that is 1 at each knot and 0 at the others, or its slope."""
    span = knots[-1] - knots[0]
    places = (knots - knots[0]) / span

    def powers(at: Floats, slope: bool) -> Floats:
        past = np.maximum(at[:, None] - places, 0.0)
        past = 3.0 * past**2 if slope else past**3
        bends = past[:, 1:-1] - (1.0 - places[1:-1]) * past[:, :1] - places[1:-1] * past[:, -1:]
        return np.column_stack(
            [np.zeros(len(at)), np.ones(len(at)), bends] if slope else [np.ones(len(at)), at, bends]
        )

    return (
        powers((x - knots[0]) / span, slope) @ np.linalg.inv(powers(places, False)) / (span if slope else 1.0)
    )


@dataclass(frozen=True, eq=False)
class SplineCurve:
    has_jumps: ClassVar[bool] = False

    times: Floats
    counts: Floats
    #: In log time, and the log cumulative hazard there.
    knots: Floats
    values: Floats

    @classmethod
    def of_strata(cls, problem: Problem, interior: int, values: Floats) -> tuple[Self, ...]:
        knots = [place_knots(own, interior) for own in problem.strata]
        parts = np.split(values, np.cumsum([len(each) for each in knots])[:-1])
        return tuple(
            cls(own.times, own.counts, *pair) for own, *pair in zip(problem.strata, knots, parts, strict=True)
        )

    @property
    def size(self) -> int:
        return len(self.knots)

    @property
    def steps(self) -> Floats:
        return np.geomspace(self.times[0] / 100, self.times[-1], _FINE) if self.size else self.times

    @property
    def variance_within(self) -> Floats:
        return np.zeros(self.size)

    def _basis(self, times: Floats) -> Floats:
        return spline_basis(self.knots, np.log(np.where(times > 0, times, 1.0)))

    def hazard(self, times: Floats) -> Floats:
        return (
            bounded_exp(self._basis(times) @ self.values) * (times > 0) if self.size else np.zeros(len(times))
        )

    def time_at(self, hazard: Floats, is_tied: bool) -> Floats:
        if not self.size:
            return np.full(len(hazard), np.inf)
        x = np.r_[
            self.knots[0] - 300.0, np.linspace(self.knots[0], self.knots[-1], _FINE), self.knots[-1] + 300.0
        ]
        levels = np.maximum.accumulate(spline_basis(self.knots, x) @ self.values)
        return np.exp(np.interp(np.log(hazard), levels, x))

    def scaled(self, factor: float) -> Self:
        return self.moved(np.full(self.size, np.log(factor)))

    def moved(self, change: Floats) -> Self:
        return replace(self, values=self.values + change)

    def log_hazard_errors(
        self, times: Floats, rows: Floats, group: Ints, within: Floats
    ) -> tuple[Floats, Floats]:
        basis = self._basis(times) if self.size else np.zeros((len(times), 0))
        return basis @ rows[group], np.zeros(len(times))

    def bootstrap_groups(self) -> Ints:
        return np.arange(self.size)

    def record(self, resampled: Self | None, groups: Ints) -> Floats:
        if resampled is None or not resampled.size:
            return self.values - 100.0
        return spline_basis(resampled.knots, self.knots) @ resampled.values

    def redrawn(self, recorded: Floats, groups: Ints, within: Floats, rng: np.random.RandomState) -> Self:
        return replace(self, values=recorded[groups])
