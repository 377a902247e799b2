"""A fitted baseline that jumps at the event times, and goes on as its tail after the last."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.baselines.base import SAME_TIME
from fmcure_core.numerics.baselines.tails import stretch
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.risk_sets import bin_starts

_BOOTSTRAP_BINS, _LAST_APART = 32, 8


def tail_shapes(problem: Problem, jumps: Floats) -> list[float]:
    """Returns each stratum's. One with no event has no tail, and nor has death."""
    shapes = [problem.tail.shape(own, jumps[own.place]) if len(own.times) else 0.0 for own in problem.strata]
    return shapes if problem.first_life is None else [*shapes[:-1], 0.0]


@dataclass(frozen=True, eq=False)
class StepCurve:
    has_jumps: ClassVar[bool] = True

    times: Floats
    #: Under the exact likelihood for ties a jump can be infinite.
    jumps: Floats
    counts: Floats
    #: Of the tail.
    shape: float

    @classmethod
    def of_strata(cls, problem: Problem, jumps: Floats) -> tuple[Self, ...]:
        pairs = zip(problem.strata, tail_shapes(problem, jumps), strict=True)
        return tuple(cls(own.times, jumps[own.place], own.counts, shape) for own, shape in pairs)

    @property
    def size(self) -> int:
        return len(self.jumps)

    def _reached(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times * (1.0 + SAME_TIME), side="right")

    def hazard(self, times: Floats) -> Floats:
        hazard = np.r_[0.0, self.jumps.cumsum()][self._reached(times)]
        if self.shape:
            later = times > self.times[-1] * (1.0 + SAME_TIME)
            hazard[later] *= stretch(times[later], self.times[-1], self.shape)
        return hazard

    @property
    def steps(self) -> Floats:
        return self.times

    @property
    def variance_within(self) -> Floats:
        return 1.0 / self.counts

    def moved(self, change: Floats) -> Self:
        return replace(self, jumps=self.jumps * np.exp(change))

    def time_at(self, hazard: Floats, is_tied: bool) -> Floats:
        if not self.size:
            return np.full(len(hazard), np.inf)
        levels, times = np.r_[0.0, self.jumps.cumsum()], np.r_[0.0, self.times]
        place = np.clip(np.searchsorted(levels, hazard), 1, len(self.times))
        waits = times[place]
        if not is_tied:
            # Each jump is spread back to the time before, or new data would have ties that the real lacks.
            share = np.where(
                np.isinf(levels[place]), 1.0, (hazard - levels[place - 1]) / self.jumps[place - 1]
            )
            waits = times[place - 1] + share * (waits - times[place - 1])
        beyond = hazard > levels[-1]
        with np.errstate(over="ignore"):
            waits[beyond] = (
                times[-1] * (hazard[beyond] / levels[-1]) ** (1.0 / self.shape) if self.shape else np.inf
            )
        return waits

    def scaled(self, factor: float) -> Self:
        return replace(self, jumps=self.jumps * factor)

    def log_hazard_errors(
        self, times: Floats, rows: Floats, group: Ints, within: Floats
    ) -> tuple[Floats, Floats]:
        if not self.size:
            return np.zeros((len(times), rows.shape[1])), np.zeros(len(times))
        # A bin's factor moves its jumps together. The hazard up to a time also feels how they vary about it.
        jumps = np.where(np.isinf(self.jumps), 0, self.jumps)
        last = np.maximum(self._reached(times) - 1, 0)
        its_bin, opening = group[last], np.searchsorted(group, group[last])
        running = np.r_[0.0, jumps.cumsum()]
        hazard, part = np.maximum(running[last + 1], 1e-300), running[last + 1] - running[opening]
        widths = totals(group, jumps, len(rows))
        whole = np.vstack([np.zeros_like(rows[:1]), (widths[:, None] * rows).cumsum(axis=0)])
        root = (whole[its_bin] + part[:, None] * rows[its_bin]) / hazard[:, None]
        precision = np.maximum(totals(group, 1.0 / within, len(rows)), 1e-300)
        shared = np.r_[0.0, (widths**2 / precision).cumsum()][its_bin] + part**2 / precision[its_bin]
        return root, np.maximum((jumps**2 * within).cumsum()[last] - shared, 0.0) / hazard / hazard

    def bootstrap_groups(self) -> Ints:
        finite = np.minimum(self.jumps, self.jumps[np.isfinite(self.jumps)].max(initial=1.0))
        starts = bin_starts(self.counts, finite, _BOOTSTRAP_BINS)
        # A resample's own last event, after which its tail begins, is nearly always among these.
        starts[-_LAST_APART:] = True
        return starts.cumsum() - 1

    def record(self, resampled: Self | None, groups: Ints) -> Floats:
        ends = self.times[np.diff(groups, append=-1) != 0]
        if resampled is None:
            return np.zeros(len(ends))
        levels = np.r_[0.0, resampled.hazard(ends)]
        return levels[1:] - np.where(np.isinf(levels), 0.0, levels)[:-1]

    def redrawn(self, recorded: Floats, groups: Ints, within: Floats, rng: np.random.RandomState) -> Self:
        # Each bin's hazard is shared among its jumps, as by a Bayesian bootstrap (Rubin 1981).
        shares = (self.jumps * rng.gamma(1.0 / within, within)).clip(1e-100, 1e100)
        return replace(self, jumps=shares / totals(groups, shares, len(recorded))[groups] * recorded[groups])
