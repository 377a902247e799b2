"""Frailty structures: the interface the REML solver sees, and the two simple ones.

A structure is a covariance K of the frailties with non-negative parameters, its `variances`. With D the
diagonal information about the frailties, all is written through (I + D K)^-1 and never through K^-1, so
a singular K (no variance, or a correlation of one) is an ordinary point that the solver can land on.
"""

from typing import Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, batches
from fmcure_core.numerics.problem import Problem


class WorkingModel(Protocol):
    """The linear mixed model at one D and K. K_j is the derivative of K in its j-th variance."""

    def deflate(self, values: Floats) -> Floats:
        """(I + D K)^-1 values."""

    def covary(self, values: Floats) -> Floats:
        """K values."""

    def absorb(self, border: Floats) -> tuple[Floats, Floats]:
        """border' (D + K^-1)^-1 border, and the border in the form that `spending` takes."""

    def spending(self, border: Floats, root: Floats) -> Floats:
        """trace(F' K_j F), where F F' is the part of (D^-1 + K)^-1 spent on the fixed effects.

        F is the deflated border times `root`, a root of their covariance.
        It is given as a share of the whole trace, which changes little as the variances move.
        """

    def scoring_step(self, residual: Floats, spent: Floats) -> Floats:
        """New variances from the equations residual' K_j residual = trace(((D^-1 + K)^-1 - F F') K_j)."""


class Structure(Protocol):
    #: Which frailty each gap takes.
    unit_of_gap: Ints
    n_units: int
    start: Floats

    def working_model(self, variances: Floats, information: Floats) -> WorkingModel: ...


def _squares(table: Floats, scale: Floats) -> Floats:
    """The cross-products of the scaled rows."""
    total = np.zeros((table.shape[1],) * 2)
    for rows in batches(len(table)):
        part = table[rows] * scale[rows, None]
        total += part.T @ part
    return total


class _Independent:
    def __init__(self, variances: Floats, information: Floats) -> None:
        self._variances = variances
        self._theta = float(variances.sum())
        self._information = information
        self._kept = 1.0 / (1.0 + self._theta * information)

    def deflate(self, values: Floats) -> Floats:
        return values * self._kept

    def covary(self, values: Floats) -> Floats:
        return self._theta * values

    def absorb(self, border: Floats) -> tuple[Floats, Floats]:
        return self._theta * _squares(border, np.sqrt(self._kept)), border

    def spending(self, border: Floats, root: Floats) -> Floats:
        spent = np.vdot(root, _squares(border, self._kept) @ root)
        return np.full(len(self._variances), spent / (self._information @ self._kept))

    def scoring_step(self, residual: Floats, spent: Floats) -> Floats:
        """Fisher scoring. Its fixed point is the paper's equation 9, and it reaches zero in one step."""
        precision = self._information * self._kept
        left = np.maximum(1.0 - spent, 1e-9)
        score = residual @ residual - left * precision.sum()
        return np.maximum(self._variances + score / (left * (precision @ precision)), 0.0)


class ConstantStructure:
    """One frailty per subject, with variance theta."""

    def __init__(self, problem: Problem) -> None:
        self.unit_of_gap = problem.subject
        self.n_units = problem.n_subjects
        self.start = np.array([0.5])

    def working_model(self, variances: Floats, information: Floats) -> WorkingModel:
        return _Independent(variances, information)


class NoStructure(ConstantStructure):
    """One frailty shared by all and no variance to estimate, which holds it at zero."""

    def __init__(self, problem: Problem) -> None:
        self.unit_of_gap = np.zeros(len(problem.time), dtype=np.intp)
        self.n_units = 1
        self.start = np.empty(0)
