"""Other coordinates for nearly collinear columns, such as a calendar year and its square.

Their coefficients are in the hundreds and cancel, and the solvers' steps are limited to about 1.
"""

from dataclasses import replace

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.problem import Problem, Solution

# The variance of a mix of scaled columns.
_COLLINEAR = 1e-3


class Basis:
    """Stretches such mixes to a variance of 1. Without any, it changes nothing."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        #: From coefficients in this basis to the problem's own.
        self._mix = mix = np.eye(problem.n_coefficients)
        for name, block in problem.blocks.items():
            # A prior is on the problem's own coefficients, and keeps them small.
            if not problem.prior_precision[block].any():
                mix[block, block] += _stretch(problem.designs[name])
        self._is_plain = bool((mix.diagonal() == 1).all())
        if not self._is_plain:
            designs = {name: problem.designs[name] @ mix[own, own] for name, own in problem.blocks.items()}
            self.problem = replace(problem, designs=designs)

    def into(self, solution: Solution) -> Solution:
        return solution if self._is_plain else _mixed(solution, np.linalg.inv(self._mix))

    def out_of(self, solution: Solution) -> Solution:
        return solution if self._is_plain else _mixed(solution, self._mix)


def _stretch(design: Floats) -> Floats:
    values, vectors = np.linalg.eigh(design.T @ design / len(design))
    thin = values < _COLLINEAR
    return (vectors[:, thin] * (values[thin] ** -0.5 - 1.0)) @ vectors[:, thin].T


def _mixed(solution: Solution, mix: np.ndarray) -> Solution:
    moved = np.abs(mix[:, solution.runaway])
    return replace(
        solution,
        coefficients=mix @ solution.coefficients,
        covariance=mix @ solution.covariance @ mix.T,
        runaway=np.flatnonzero((moved > 0.1 * moved.max(axis=0, initial=0.0)).any(axis=1)),
    )
