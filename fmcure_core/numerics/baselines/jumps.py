"""The baseline with a jump at each event time: ties, pieces, strata and the tail.

Its parameters are the log jumps. The cumulative hazard is one array of *levels*: for each stratum a zero,
then its value at each event time.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, bounded_exp, totals
from fmcure_core.numerics.baselines.base import Hazards
from fmcure_core.numerics.baselines.bins import INFINITE_LOG_JUMP, Bins, refined
from fmcure_core.numerics.baselines.step_curve import tail_shapes
from fmcure_core.numerics.baselines.tails import stretch
from fmcure_core.numerics.marginal.layout import Layout
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.risk_sets import bin_starts

# With many strata each gets fewer bins, as the information matrix has a row for every bin.
_FULL_STRATA = 16
_FEWEST_BINS = 4
# A jump is tried at infinity once its events have only this much left to gain from a larger one.
_SATURATED = 0.05
_KNOTS_CARRIED_OVER = 16

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point


class JumpScores(NamedTuple):
    """A log jump's score is observed - expected, and its information is about observed + saturation."""

    observed: Floats
    expected: Floats
    saturation: Floats


class Ends(NamedTuple):
    """One end of every row: its cumulative hazard is that at `level`, times `stretch`."""

    level: Ints
    stretch: Floats


class JumpBaseline:
    n_counted, can_flatten = 0, False

    def __init__(self, problem: Problem, layout: Layout, exact: bool, jumps: Floats | None = None) -> None:
        """The tails' shapes are held at those of `jumps`, so that the hazard is linear in the jumps."""
        self._problem, self.strata, self.exact, self._layout = problem, problem.strata, exact, layout
        self.counts = np.concatenate([each.counts for each in self.strata])
        self.size, self.shapes = len(self.counts), self._shapes(self.counts if jumps is None else jumps)
        self._n_levels = len(self.counts) + len(self.strata)
        self.stratum = np.repeat(np.arange(len(self.strata)), [len(each.times) for each in self.strata])
        self.level_of_jump = np.arange(len(self.counts)) + self.stratum + 1

        self.upper, self._past_zero_tail = self._locate(layout.row_end)
        self.lower = self._locate(layout.row_begin)[0] if layout.row_begin.any() else None
        self.event_rows = layout.event_rows
        #: For each event, its jump.
        self.own_jump = np.searchsorted(self.level_of_jump, self.upper.level[self.event_rows])
        if exact:
            self.upper.level[self.event_rows] -= 1

    def _shapes(self, jumps: Floats) -> Floats:
        return np.array(tail_shapes(self._problem, jumps))

    def extended(self, parameters: Floats) -> "JumpBaseline":
        shapes = self._shapes(jumps := self.stored(parameters))
        if (shapes == self.shapes).all() or np.allclose(shapes, self.shapes, rtol=1e-6):
            return self
        return JumpBaseline(self._problem, self._layout, self.exact, jumps)

    def stored(self, parameters: Floats) -> Floats:
        return np.where(parameters >= INFINITE_LOG_JUMP, np.inf, bounded_exp(parameters))

    def parameters_of(self, stored: Floats) -> Floats:
        return np.minimum(np.log(stored), INFINITE_LOG_JUMP)

    def start(self, risk: Floats, finite: bool = False) -> Floats:
        """Returns Breslow's jumps. Under exact ties an event is at risk for half of its own interval."""
        at_risk = self.at_risk(risk)
        if self.exact:
            at_risk += totals(self.own_jump, risk[self.event_rows], self.size) / 2
        logs = np.log(self.counts / np.maximum(at_risk, 1e-9 * risk.min(where=risk > 0, initial=1.0)))
        return logs if finite else np.where(self.must_be_infinite(), INFINITE_LOG_JUMP, logs)

    def carried_over(self, fitted: Problem, parameters: Floats) -> Floats:
        """Returns log jumps from a cumulative hazard that is straight between the fitted quantiles."""
        parts, finite = [], np.exp(np.where(parameters >= INFINITE_LOG_JUMP, -np.inf, parameters))
        for own, wanted in zip(fitted.strata, self.strata, strict=True):
            jumps = finite[own.place]
            if not len(jumps) or not len(wanted.times):
                parts.append(np.full(len(wanted.times), 1e-15))
                continue
            # An infinite jump would rule out any later event, so it only doubles the hazard.
            hazard = np.r_[0.0, np.where(jumps > 0, jumps, jumps.sum() or 1.0).cumsum()]
            knots = np.unique(np.linspace(0, len(jumps), _KNOTS_CARRIED_OVER + 1).round().astype(int))
            smooth = np.interp(wanted.times, np.r_[0.0, own.times][knots], hazard[knots])
            smooth *= np.maximum(wanted.times / own.times[-1], 1.0)
            parts.append(np.maximum(np.diff(smooth, prepend=0.0), 1e-15 * smooth))
        return np.log(np.concatenate(parts))

    def _locate(self, times: Floats) -> tuple[Ends, Bools]:
        level, factor = np.empty(len(times), dtype=np.intp), np.ones(len(times))
        stratum, curable = self._layout.record.stratum, self._layout.of_rows(self._layout.curable)
        for number, (own, shape) in enumerate(zip(self.strata, self.shapes, strict=True)):
            rows = slice(None) if stratum is None else np.flatnonzero(self._layout.of_rows(stratum) == number)
            level[rows] = np.searchsorted(own.times, times[rows], side="right") + (own.place.start + number)
            if shape:
                # The tail only tells the cured from the uncured.
                later = np.arange(len(times))[rows][(times[rows] > own.times[-1]) & curable[rows]]
                factor[later] = stretch(times[later], own.times[-1], shape)
        is_infinite = np.isinf(factor)
        return Ends(level, np.where(is_infinite, 1.0, factor)), is_infinite

    def levels(self, jumps: Floats) -> Floats:
        levels = np.zeros(self._n_levels)
        for number, (_, _, place) in enumerate(self.strata, start=1):
            jumps[place].cumsum(out=levels[place.start + number : place.stop + number])
        return levels

    def over_rows(self, jumps: Floats) -> Floats:
        """The baseline hazard that each row survives."""
        levels = self.levels(jumps)
        hazard = levels.take(self.upper.level) * self.upper.stretch
        if self.lower is not None:
            hazard -= levels.take(self.lower.level) * self.lower.stretch
        return hazard

    def hazards(self, parameters: Floats) -> Hazards:
        jumps, is_infinite = bounded_exp(parameters), parameters >= INFINITE_LOG_JUMP
        of_events, is_fatal = jumps.take(self.own_jump), self._past_zero_tail
        if is_infinite.any():
            jumps[is_infinite] = 0.0
            is_fatal = is_fatal | (self.over_rows(is_infinite.astype(float)) > 0)
        return Hazards(self.over_rows(jumps), of_events, is_fatal, jumps)

    def scores(
        self, hazards: Hazards, risk: Floats, event_score: Floats, event_information: Floats
    ) -> JumpScores:
        observed, saturation = (
            totals(self.own_jump, each, self.size) for each in (event_score, event_information)
        )
        return JumpScores(observed, hazards.working * self.at_risk(risk), saturation)

    def at_risk(self, risk: Floats) -> Floats:
        """The transpose of `over_rows`: for each jump, the total risk of the rows that survive it."""
        leaving = totals(self.upper.level, risk * self.upper.stretch, self._n_levels)
        if self.lower is not None:
            leaving -= totals(self.lower.level, risk * self.lower.stretch, self._n_levels)
        total = np.empty(len(self.counts))
        for number, (_, _, place) in enumerate(self.strata, start=1):
            # Summing from the end keeps the small late totals free of cancellation.
            total[place] = leaving[place.start + number : place.stop + number][::-1].cumsum()[::-1]
        return total

    def _survived_by(self, gaps: Bools) -> Bools:
        return self.at_risk(self._layout.of_rows(gaps).astype(float)) > 1e-6

    @cached_property
    def may_be_infinite(self) -> Bools:
        """Jumps that no gap survives and then has an event after."""
        return (
            ~self._survived_by(self._layout.event) if self.exact else np.zeros(len(self.counts), dtype=bool)
        )

    def must_be_infinite(self) -> Bools:
        """Jumps at which everybody at risk has an event."""
        return self.may_be_infinite & ~self._survived_by(np.ones(len(self._layout.gap), dtype=bool))

    def groups(self, model: "MarginalLikelihood", at: "Point", most: int, exact: bool) -> tuple[Bins, bool]:
        jumps = at.predictors.baseline.working
        most = min(most, max(most * _FULL_STRATA // len(self.strata), _FEWEST_BINS))
        # A jump that may run to infinity has its own bin, and no say in the others' spacing.
        apart = self.may_be_infinite
        starts = apart | np.concatenate([[True], apart[:-1]])
        for own in self.strata:
            usual = own.place.start + np.flatnonzero(~apart[own.place])
            starts[usual] |= bin_starts(self.counts[usual], jumps[usual], most)
        bins = Bins(self, starts, jumps)
        return refined(self, model.hazard_design, at, bins) if exact else (bins, True)

    def sent_to_limits(self, model: "MarginalLikelihood", at: "Point") -> "Point":
        observed, expected, _ = at.baseline_scores
        is_heading = (observed < _SATURATED * self.counts) & (observed > expected)
        for jump in np.flatnonzero(self.may_be_infinite & is_heading).tolist():
            trial = model.with_parameter(at, model.size + jump, INFINITE_LOG_JUMP)
            if trial.objective > at.objective - 1e-8:
                at = trial
        return at

    def back_from_limits(self, model: "MarginalLikelihood", at: "Point") -> "Point":
        best, is_infinite = at, at.state[model.size :] >= INFINITE_LOG_JUMP
        if not is_infinite.any():
            return at
        for jump in np.flatnonzero(is_infinite & ~self.must_be_infinite()).tolist():
            least = at.predictors.relative_hazard[self.event_rows[self.own_jump == jump]].min()
            for log_size in np.arange(-1.0, 4.5) - np.log(least):
                trial = model.with_parameter(best, model.size + jump, log_size)
                if trial.objective > best.objective + 1e-6:
                    best = trial
        return best
