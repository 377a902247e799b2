"""Which coefficients stay or go together, and which always stay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, totals
from fmcure_core.numerics.problem import Problem


@dataclass(frozen=True, eq=False)
class Grouping:
    #: For each coefficient. Groups are runs, numbered from 0.
    group: Ints
    #: For each coefficient: whether it is exempt from selection, as the intercept is.
    kept: Bools

    @classmethod
    def plain(cls, count: int, has_intercept: bool) -> "Grouping":
        return cls(np.arange(count), np.arange(count) < has_intercept)

    def of(self, which: Bools | Ints | slice) -> "Grouping":
        return Grouping(np.unique(self.group[which], return_inverse=True)[1], self.kept[which])

    @cached_property
    def widths(self) -> Ints:
        return np.bincount(self.group)

    @cached_property
    def firsts(self) -> Ints:
        return self.widths.cumsum() - self.widths

    @property
    def is_plain(self) -> bool:
        return len(self.widths) == len(self.group)

    def columns(self, group: int) -> slice:
        return slice(self.firsts[group], self.firsts[group] + self.widths[group])

    def sizes(self, values: Floats) -> Floats:
        """For each coefficient, the root mean square over its group: |b| for one that stands alone."""
        if self.is_plain:
            return np.abs(values)
        return np.sqrt(totals(self.group, values**2, len(self.widths)) / self.widths)[self.group]


class Whitening:
    """Makes each group's columns uncorrelated with unit variance.

    A group's size is then the spread of its part of the predictor, whichever level is the reference.
    """

    def __init__(self, problem: Problem, grouping: Grouping) -> None:
        #: Each wide group's place, and the matrix that takes white coefficients to the problem's.
        self._blocks: list[tuple[slice, Floats]] = []
        self._problem, n = problem, len(problem.time)
        for own in map(grouping.columns, np.flatnonzero(grouping.widths > 1).tolist()):
            is_latency = own.start >= problem.n_incidence
            weight = problem.record.row_weights(n) if is_latency else problem.record.weights(n)
            values = self._columns(problem.incidence, problem.latency, own)
            spread, axes = np.linalg.eigh((values.T * weight) @ values / weight.sum())
            self._blocks.append((own, (axes * np.where(spread > 1e-10, spread, np.inf) ** -0.5) @ axes.T))

    def _columns(self, incidence: Floats, latency: Floats, own: slice) -> Floats:
        shift = self._problem.n_incidence
        return incidence[:, own] if own.start < shift else latency[:, own.start - shift : own.stop - shift]

    def designs(self) -> tuple[Floats, Floats]:
        designs = self._problem.incidence, self._problem.latency
        if self._blocks:
            designs = designs[0].copy(), designs[1].copy()
        for own, root in self._blocks:
            values = self._columns(*designs, own)
            values[:] = values @ root
        return designs

    def undo(self, white: Floats) -> Floats:
        """From white coefficients to the problem's, along the last axis."""
        result = white.copy()
        for own, root in self._blocks:
            result[..., own] = white[..., own] @ root
        return result

    def apply(self, coefficients: Floats) -> Floats:
        result = coefficients.copy()
        for own, root in self._blocks:
            result[..., own] = coefficients[..., own] @ np.linalg.pinv(root, hermitian=True)
        return result
