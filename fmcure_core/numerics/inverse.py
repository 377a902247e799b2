"""Roots of inverse information matrices."""

import numpy as np
from scipy.linalg import lapack

from fmcure_core.numerics.arrays import Floats


def inverse_root(matrix: Floats) -> Floats | None:
    """R with R R' the inverse of the matrix, or None if it is not positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed or not np.isfinite(factor).all():
        return None
    return lapack.dtrtri(factor)[0]


def ridged_inverse_root(matrix: Floats) -> Floats:
    """The same for a matrix that is positive definite but for rounding."""
    root = inverse_root(matrix)
    ridge = 1e-14
    while root is None:
        if ridge > 1e6:
            raise FloatingPointError("the information matrix overflowed")
        root = inverse_root(matrix + ridge * np.diag(np.abs(matrix.diagonal()) + 1.0))
        ridge *= 100
    return root
