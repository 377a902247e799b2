"""The smooth baseline of `spline_curve.py`, as the likelihood takes it.

It has so few parameters that it is its own `Groups`, and Newton's steps are exact.
"""

from copy import copy
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, bounded_exp, gram, totals
from fmcure_core.numerics.baselines.base import Hazards
from fmcure_core.numerics.baselines.jumps import JumpBaseline
from fmcure_core.numerics.baselines.spline_curve import SplineCurve, place_knots, spline_basis
from fmcure_core.numerics.marginal.layout import Batch, Layout
from fmcure_core.numerics.problem import Problem

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point

# The slope of log H in log t is 1 for an exponential. Below this one, at any of so many points, a penalty
# begins that grows without limit as the slope nears zero. Most fits never feel it.
_FLATTEST, _POINTS_CHECKED = 0.01, 40


class _Basis(NamedTuple):
    """Points by knots, each in its own stratum: the basis, and the places of that stratum's parameters."""

    values: Floats
    places: Ints

    def times(self, parameters: Floats) -> Floats:
        return np.einsum("nk,nk->n", self.values, parameters[self.places])

    def part(self, points: slice) -> "_Basis":
        return _Basis(self.values[points], self.places[points])

    def at(self, points: slice, factors: Floats) -> "_Basis":
        return _Basis(self.values[points] * factors[:, None], self.places[points])

    def total(self, factors: Floats, size: int) -> Floats:
        return totals(self.places.ravel(), (self.values * factors[:, None]).ravel(), size)

    def dense(self, columns: Ints) -> Floats:
        """Returns points by these parameters. A point whose stratum has none has only zeros to place."""
        if self.values.shape[1] == len(columns):
            return self.values
        table = np.zeros((len(self.values), len(columns)))
        places = np.minimum(columns.searchsorted(self.places), len(columns) - 1)
        np.put_along_axis(table, places, self.values, axis=1)
        return table


class _Ends(NamedTuple):
    """Times at which the cumulative hazard is added or taken off.

    The sign is 1 or -1, and 0 at time 0.
    """

    basis: _Basis
    sign: Floats

    def hazard(self, parameters: Floats) -> Floats:
        return self.sign * bounded_exp(self.basis.times(parameters))


class _Working(NamedTuple):
    #: The signed cumulative hazard at each kind of end.
    of_rows: list[Floats]
    of_events: list[Floats]
    #: The derivatives of each event's log hazard; and under the density, its slope of log H in log t.
    event_slopes: _Basis
    steepness: Floats
    #: At the points that are checked.
    checked: Floats


class SplineBaseline:
    def __init__(self, problem: Problem, layout: Layout, exact: bool, interior: int) -> None:
        self._problem, self._layout, self.exact, self._interior = problem, layout, exact, interior
        self.can_flatten = interior > 0
        self._knots = [place_knots(own, interior) for own in problem.strata]
        self._firsts = np.cumsum([0, *map(len, self._knots)])
        self.size = self.count = self.n_counted = int(self._firsts[-1])
        self.of_parameter = np.arange(self.size)
        self.stratum = np.repeat(np.arange(len(self._knots)), np.diff(self._firsts))

        stratum = layout.record.strata(len(layout.gap))
        begin, end, last = layout.row_begin, layout.row_end, layout.time[layout.events]
        self._event_ends = [self._ends(last, stratum[layout.events], 1.0)]
        if exact:
            # An event's gap survives to the start of the interval that was rounded up.
            survived_to = layout.time - layout.event * (layout.record.rounding or 0.0) * (1.0 + 1e-9)
            survived_to = np.maximum(survived_to, begin[layout.record.first_rows(len(stratum))])
            begin, end = (np.minimum(each, layout.of_rows(survived_to)) for each in (begin, end))
            self._event_ends.append(self._ends(survived_to[layout.events], stratum[layout.events], -1.0))
        self._row_ends = [self._ends(end, layout.of_rows(stratum), 1.0)]
        if begin.any():
            self._row_ends.append(self._ends(begin, layout.of_rows(stratum), -1.0))
        self._event_times, self._slopes = last, self._basis(np.log(last), stratum[layout.events], slope=True)
        grids = {
            n: np.linspace(own[0], own[-1], _POINTS_CHECKED if interior else 1)
            for n, own in enumerate(self._knots)
            if len(own)
        }
        of_points = np.repeat(list(grids), [len(each) for each in grids.values()])
        self._checked = self._basis(np.concatenate(list(grids.values())), of_points, slope=True)

    def _basis(self, x: Floats, stratum: Ints, slope: bool = False) -> _Basis:
        width, order = self._interior + 2, np.argsort(stratum, kind="stable")
        values, firsts = np.zeros((len(x), width)), np.minimum(self._firsts, self.size - width)
        for knots, own in zip(self._knots, np.split(order, np.bincount(stratum).cumsum()[:-1]), strict=False):
            if len(knots):
                values[own] = spline_basis(knots, x[own], slope)
        return _Basis(values, firsts[stratum][:, None] + np.arange(width))

    def _ends(self, times: Floats, stratum: Ints, sign: float) -> _Ends:
        has_hazard = (times > 0) & (np.diff(self._firsts)[stratum] > 0)
        return _Ends(
            self._basis(np.log(np.where(has_hazard, times, 1.0)), stratum), np.where(has_hazard, sign, 0.0)
        )

    def start(self, risk: Floats, finite: bool = False) -> Floats:
        """Returns the straight line that fits Breslow's estimate."""
        jumps, parts = np.exp(JumpBaseline(self._problem, self._layout, False).start(risk, True)), []
        for own, knots in zip(self._problem.strata, self._knots, strict=True):
            if len(knots):
                x, y = np.log(own.times), np.log(jumps[own.place].cumsum() - jumps[own.place] / 2)
                middle, level = (np.average(each, weights=own.counts) for each in (x, y))
                spread = own.counts @ (x - middle) ** 2
                slope = own.counts @ ((x - middle) * y) / spread if spread else 1.0
                parts.append(level + max(slope, 0.1) * (knots - middle))
        return np.concatenate(parts)

    def hazards(self, parameters: Floats) -> Hazards:
        of_rows, of_events = (
            [each.hazard(parameters) for each in ends] for ends in (self._row_ends, self._event_ends)
        )
        basis, steepness = self._event_ends[0].basis, self._slopes.times(parameters)
        if self.exact:
            hazard = of_events[0] + of_events[1]
            later, earlier = (ends.basis.values for ends in self._event_ends)
            slopes = (later * of_events[0][:, None] + earlier * of_events[1][:, None]) / hazard[:, None]
        else:
            hazard, slopes = (
                of_events[0] * steepness / self._event_times,
                basis.values + self._slopes.values / steepness[:, None],
            )
        checked = self._checked.times(parameters)
        penalty = (
            float((_shortfall(checked) ** 3).sum()) if checked.min() > 0 and hazard.min() > 0 else np.inf
        )
        working = _Working(of_rows, of_events, basis._replace(values=slopes), steepness, checked)
        survived = np.maximum(sum(of_rows[1:], of_rows[0]), 0.0)
        return Hazards(survived, hazard, np.zeros(len(survived), dtype=bool), working, penalty)

    def scores(
        self, hazards: Hazards, risk: Floats, event_score: Floats, event_information: Floats
    ) -> Floats:
        at, size = hazards.working, self.size
        score = at.event_slopes.total(event_score, size)
        for ends, own in zip(self._row_ends, at.of_rows, strict=True):
            score -= ends.basis.total(risk * own, size)
        return (
            score + self._checked.total(3.0 * _shortfall(at.checked) ** 2 / at.checked, size)
            if hazards.penalty
            else score
        )

    def groups(self, model: "MarginalLikelihood", at: "Point", most: int, exact: bool) -> tuple[Self, bool]:
        groups = copy(self)
        groups._at, groups._relative = at.predictors.baseline, at.predictors.relative_hazard
        return groups, True

    def carried_over(self, fitted: Problem, parameters: Floats) -> Floats:
        curves = SplineCurve.of_strata(fitted, self._interior, parameters)
        return np.concatenate(
            [
                spline_basis(c.knots, own) @ c.values if c.size else own - own[-1:] - 30.0
                for c, own in zip(curves, self._knots, strict=True)
            ]
        )

    def extended(self, parameters: Floats) -> Self:
        return self

    def sent_to_limits(self, model: "MarginalLikelihood", at: "Point") -> "Point":
        return at

    back_from_limits = sent_to_limits

    def stored(self, parameters: Floats) -> Floats:
        return parameters.copy()

    parameters_of = stored

    # As `Groups`, at the point that `groups` was given.

    _at: Hazards
    _relative: Floats

    def over_rows(self, rows: slice, relative_hazard: Floats, columns: Ints) -> Floats:
        pairs = zip(self._row_ends, self._at.working.of_rows, strict=True)
        first, *rest = (
            ends.basis.at(rows, relative_hazard * own[rows]).dense(columns) for ends, own in pairs
        )
        return sum(rest, first)

    def of_events(self, events: slice, columns: Ints) -> Floats:
        return self._at.working.event_slopes.part(events).dense(columns)

    def curvature(
        self, batch: Batch, risk: Floats, event_score: Floats, over_rows: Floats, columns: Ints
    ) -> Floats:
        at, rows, events = self._at.working, batch.rows, batch.events

        def squares(basis: _Basis, points: slice, weights: Floats) -> Floats:
            return gram(basis.part(points).dense(columns), weights)

        if self.exact:
            matrix = squares(at.event_slopes, events, event_score)
            for ends, own in zip(self._event_ends, at.of_events, strict=True):
                matrix -= squares(ends.basis, events, event_score * own[events] / self._at.of_events[events])
        else:
            matrix = squares(self._slopes, events, event_score / at.steepness[events] ** 2)
        for ends, own in zip(self._row_ends, at.of_rows, strict=True):
            matrix += squares(ends.basis, rows, risk * self._relative[rows] * own[rows])
        return matrix

    def add_own_information(self, matrix: Floats, at: "Point") -> None:
        if self._at.penalty:
            shortfall, (values, places) = _shortfall(checked := self._at.working.checked), self._checked
            weighted = values * ((6.0 * shortfall + 3.0 * shortfall**2) / checked**2)[:, None]
            np.add.at(matrix, (places[:, :, None], places[:, None]), weighted[:, :, None] * values[:, None])

    def score(self, at: "Point") -> Floats:
        return at.baseline_scores

    def step(self, at: "Point", change: Floats) -> Floats:
        return change

    def coarser(self) -> None:
        return None

    def variances_within(self, at: "Point") -> Floats:
        return np.zeros(self.size)


def _shortfall(slopes: Floats) -> Floats:
    return np.log(_FLATTEST / np.clip(slopes, 1e-300, _FLATTEST))
