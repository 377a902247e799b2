"""Which coefficients stay or go together, and which always stay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, totals
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.submodels import Blocks


@dataclass(frozen=True, eq=False)
class Grouping:
    #: For each coefficient. Groups are runs, numbered from 0.
    group: Ints
    #: For each coefficient: whether it is exempt from selection, as the intercept is.
    kept: Bools

    @classmethod
    def plain(cls, blocks: Blocks) -> "Grouping":
        return cls(np.arange(len(blocks.number)), blocks.is_intercept)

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
        #: For each wide group: its place, its submodel, its columns there, and the matrix that takes white
        #: coefficients to the problem's.
        self._groups: list[tuple[slice, str, slice, Floats]] = []
        self._problem, submodels = problem, np.array(list(problem.blocks))[problem.blocks.number]
        for own in map(grouping.columns, np.flatnonzero(grouping.widths > 1).tolist()):
            name = str(submodels[own.start])
            columns = slice(own.start - problem.blocks[name].start, own.stop - problem.blocks[name].start)
            values = problem.designs[name][:, columns]
            weight = problem.record.design_weights(name, len(problem.time))
            variances, axes = np.linalg.eigh((values.T * weight) @ values / weight.sum())
            root = (axes * np.where(variances > 1e-10, variances, np.inf) ** -0.5) @ axes.T
            self._groups.append((own, name, columns, root))

    def problem(self) -> Problem:
        designs = {
            name: each.copy() if self._groups else each for name, each in self._problem.designs.items()
        }
        for _, name, columns, root in self._groups:
            designs[name][:, columns] = designs[name][:, columns] @ root
        return replace(self._problem, designs=designs)

    def undo(self, white: Floats) -> Floats:
        """From white coefficients to the problem's, along the last axis."""
        result = white.copy()
        for own, _, _, root in self._groups:
            result[..., own] = white[..., own] @ root
        return result

    def apply(self, coefficients: Floats) -> Floats:
        result = coefficients.copy()
        for own, _, _, root in self._groups:
            result[..., own] = coefficients[..., own] @ np.linalg.pinv(root, hermitian=True)
        return result
