"""Array types, and the small array functions that every estimator shares."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

#: Half the width of a 95% interval, in standard errors.
NORMAL_QUANTILE = float(ndtri(0.975))

# Products of three such exponentials, summed over any number of rows, stay finite.
_LARGEST_EXPONENT = 150.0
_BATCH_ROWS = 4096


@cache
def keep_freed_memory() -> None:
    """Once it has freed one large block, glibc keeps smaller ones and does not fault them in anew."""
    np.empty(3_000_000)


def batches(rows: int) -> list[slice]:
    """Returns runs of rows whose temporary arrays stay in the cache.

    Arrays over all rows would be mapped afresh each time.
    """
    return [slice(first, first + _BATCH_ROWS) for first in range(0, max(rows, 1), _BATCH_ROWS)]


def gram(design: Floats, weights: Floats) -> Floats:
    """The weighted sum of the rows' outer products."""
    first, *rest = ((design[rows].T * weights[rows]) @ design[rows] for rows in batches(len(design)))
    return sum(rest, first)


def bounded(values: Floats) -> Floats:
    capped = np.minimum(values, _LARGEST_EXPONENT)
    return np.maximum(capped, -_LARGEST_EXPONENT, out=capped)


def bounded_exp(values: Floats) -> Floats:
    capped = bounded(values)
    return np.exp(capped, out=capped)


def logistic(values: Floats) -> Floats:
    odds = bounded_exp(values)
    return odds / (1.0 + odds)


def runs(firsts: Ints, lengths: Ints) -> Ints:
    """The ranges that start at `firsts`, end to end."""
    return np.arange(lengths.sum()) + np.repeat(firsts - (lengths.cumsum() - lengths), lengths)


def total_from(values: Floats, weights: Floats, starts: Floats) -> Floats:
    """For each start, the weight of the values that are at least as large."""
    order = np.argsort(values)
    return np.r_[weights[order][::-1].cumsum()[::-1], 0.0][values[order].searchsorted(starts)]


def totals(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(float, copy=False)
