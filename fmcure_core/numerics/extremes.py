"""Covariate values that lie far from all others. A gap's cure can explain one away, at a second maximum."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints

# In standard deviations, and in interquartile ranges of the distinct values.
_FAR, _FENCE = 6.0, 5.0
_MOST_ISOLATED, _ISOLATION = 3, 4.0


def _far_columns(design: Floats) -> Ints:
    if max(design.max(initial=0.0), -design.min(initial=0.0)) <= _FAR:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(np.maximum(design.max(axis=0), -design.min(axis=0)) > _FAR)


def tamed(design: Floats) -> Floats:
    """A scaled design with its extreme values pulled in. It is the same object if none of them matters."""
    result = design
    for place in _far_columns(design):
        column = design[:, place]
        # Distinct values, or a column that is mostly zero would have no range.
        low, high = np.quantile(np.unique(column), [0.25, 0.75], method="lower")
        pulled = column.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))
        if high > low and pulled.var() < 0.8 * column.var():
            result = design.copy() if result is design else result
            result[:, place] = pulled
    return result


def isolated(design: Floats) -> Iterator[tuple[int, bool]]:
    """Columns of a scaled design where a few values lie far beyond the rest, and whether above them."""
    for place in _far_columns(design).tolist():
        values = np.unique(design[:, place])
        values -= values[(len(values) - 1) // 2]
        far = np.sort(np.abs(values))[:0:-1][: min(_MOST_ISOLATED, (len(values) - 1) // 2) + 1]
        if (far[:-1] > _ISOLATION * far[1:]).any():
            yield place, bool(values[-1] > -values[0])
