"""Pieces of the information matrix with a binned baseline, each in linear time.

The partial likelihood's information is what is left of a Poisson model's after eliminating one log
hazard per event time. Keeping one parameter per *bin* of event times, which rescales the jumps in that
bin, leaves a matrix whose frailty block has only a narrow border. With a bin per event time it is exact.

The bins' parameters are written as relative changes of the cumulative hazard at the bins' ends, the
knots. A gap then touches only the two knots around it. Parameters are ordered alpha, beta, knots.
"""

import numpy as np
from scipy.sparse import csc_array

from fmcure_core.numerics.arrays import Floats, Ints, gram
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.risk_sets import bin_starts


class Bins:
    """Runs of event times, and the two knots that each gap touches."""

    def __init__(self, problem: Problem, jumps: Floats, most: int) -> None:
        self.of_event_time = bin_starts(problem.risk_sets.event_counts, jumps, most).cumsum() - 1
        self.count = int(self.of_event_time[-1]) + 1
        self.of_gap: Ints = np.r_[0, self.of_event_time].take(problem.risk_sets.times_reached)

        n = len(self.of_gap)
        knots = np.column_stack([self.of_gap, self.of_gap + 1]).ravel()
        #: Knots by gaps. Knot 0, where the hazard is zero, only pads the first bin.
        self.touching = csc_array((np.empty(2 * n), knots, np.arange(0, 2 * n + 1, 2)), (self.count + 1, n))

    def total(self, per_event_time: Floats) -> Floats:
        return np.bincount(self.of_event_time, per_event_time, self.count).astype(float, copy=False)


class Units:
    """Sums over the gaps that share a frailty."""

    def __init__(self, of_gap: Ints, count: int) -> None:
        self.of_gap = of_gap
        self.count = count
        n = len(of_gap)
        self._members = csc_array((np.empty(n), of_gap, np.arange(n + 1)), (count, n))

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.of_gap, values, self.count).astype(float, copy=False)

    def weighted_total(self, weights: Floats, columns: Floats) -> Floats:
        self._members.data = weights
        return self._members @ columns


class Linearisation:
    """Derivatives of each gap's two linear predictors and cumulative hazard, at one baseline.

    `risk` arguments weight a gap's *baseline* cumulative hazard, as g * exp(eta) does.
    """

    def __init__(self, problem: Problem, bins: Bins, jumps: Floats) -> None:
        self.problem = problem
        self.bins = bins
        self.size = problem.n_coefficients + bins.count
        self.alpha, self.beta = problem.blocks.values()
        self._incidence, self._latency = problem.designs.values()
        self.knots = slice(problem.n_coefficients, self.size)

        width = bins.total(jumps)
        at_knot = problem.risk_sets.accumulate(width)
        self.baseline = problem.risk_sets.at_gaps(jumps)
        below = at_knot.take(bins.of_gap)
        # Bins that add nothing in floating point must not divide zero by zero.
        width = np.maximum(width, 1e-12 * at_knot[1:])
        fraction = np.clip((self.baseline - below) / width.take(bins.of_gap), 0.0, 1.0)
        self._left = below * (1.0 - fraction)
        self._right = self.baseline - self._left
        #: From relative changes at the knots to relative changes of each bin's jumps.
        self.knots_to_bins = np.diag(at_knot[1:] / width) - np.diag(at_knot[1:-1] / width[1:], -1)

    def by_knot(self, risk: Floats, columns: Floats) -> Floats:
        """Knots by columns: the sum over gaps of risk * d(baseline)/d(knot) * column."""
        data = self.bins.touching.data
        np.multiply(risk, self._left, out=data[0::2])
        np.multiply(risk, self._right, out=data[1::2])
        return (self.bins.touching @ columns)[1:]

    def by_unit(self, units: Units, incidence_weight: Floats, risk: Floats) -> Floats:
        """Units by parameters: weighted sums of the derivatives over each unit's gaps."""
        problem = self.problem
        # Each unit's row starts one place early for the padding knot, which only ever adds zero.
        width = self.size + 1
        cell = units.of_gap * width + (self.bins.of_gap + problem.n_coefficients)
        sums = np.zeros(units.count * width)
        np.add.at(sums, cell, risk * self._left)
        np.add.at(sums[1:], cell, risk * self._right)
        table = sums.reshape(units.count, width)[:, 1:]
        if problem.has_cure:
            table[:, self.alpha] = units.weighted_total(incidence_weight, self._incidence)
        if self._latency.shape[1]:
            table[:, self.beta] = units.weighted_total(risk * self.baseline, self._latency)
        return table

    def complete_information(self, incidence_weight: Floats, risk: Floats, bin_events: Floats) -> Floats:
        """The information given the frailties and the cure status (Appendix B), prior included."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.alpha, self.alpha] = gram(self._incidence, incidence_weight)
        matrix[self.alpha, self.alpha] += np.diag(self.problem.prior_precision[self.alpha])
        matrix[self.beta, self.beta] = gram(self._latency, risk * self.baseline)
        matrix[self.knots, self.beta] = self.by_knot(risk, self._latency)
        matrix[self.beta, self.knots] = matrix[self.knots, self.beta].T
        matrix[self.knots, self.knots] = gram(self.knots_to_bins, bin_events)
        return matrix
