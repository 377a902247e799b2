"""Array types, and the small array functions that every estimator shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Products of three such exponentials, summed over any number of rows, stay finite.
_LARGEST_EXPONENT = 150.0
_BLOCK_ROWS = 4096


def blocks(rows: int) -> list[slice]:
    """Temporaries of this many rows stay in the cache, where whole ones would be mapped afresh each time."""
    return [slice(first, first + _BLOCK_ROWS) for first in range(0, max(rows, 1), _BLOCK_ROWS)]


def bounded(values: Floats) -> Floats:
    capped = np.minimum(values, _LARGEST_EXPONENT)
    return np.maximum(capped, -_LARGEST_EXPONENT, out=capped)


def bounded_exp(values: Floats) -> Floats:
    capped = bounded(values)
    return np.exp(capped, out=capped)


def logistic(values: Floats) -> Floats:
    odds = bounded_exp(values)
    return odds / (1.0 + odds)
