"""Telling coefficients that run to infinity from ones that are merely large."""

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.inverse import ridged_inverse_root

# The gaps that a direction moves carry a weight of about exp(-|linear predictor|) each, so this is
# reached when their fitted odds or hazards pass roughly exp(16).
_VANISHING_WEIGHT = 1e-7
# No estimable effect is this large per standard deviation of its covariate.
_ABSURD_COEFFICIENT = 100.0


class SeparationCheck:
    """Finds directions in which the gaps have stopped carrying information.

    The measure is the information along a direction over the design's sum of squares along it: the
    mean weight of the gaps it moves. Units, collinearity and the sample size all cancel.
    """

    def __init__(self, *designs: Floats) -> None:
        self._n = len(designs[0])
        self._squares, first = np.zeros((sum(design.shape[1] for design in designs),) * 2), 0
        for design in designs:
            own = slice(first, first := first + design.shape[1])
            self._squares[own, own] = design.T @ design

    def runaway(self, complete_information: Floats, coefficients: Floats) -> Ints:
        """The information's first parameters are the coefficients."""
        root = ridged_inverse_root(complete_information)[: len(coefficients)]
        return self.judge(root @ root.T, coefficients)

    def judge(self, covariance: Floats, coefficients: Floats) -> Ints:
        if (covariance * self._squares).sum() > 1.0 / _VANISHING_WEIGHT:
            variance = covariance.diagonal()
            return np.flatnonzero(variance > min(1e-3 * variance.max(), 1e5 / self._n))
        size = np.abs(coefficients)
        return np.flatnonzero(
            size > (0.1 * size.max() if size.max(initial=0.0) > _ABSURD_COEFFICIENT else np.inf)
        )
