"""Covariate values that lie far from all others. A gap's cure can explain one away, at a second maximum."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints

# In standard deviations, and in interquartile ranges of the distinct values.
_FAR, _FENCE = 6.0, 5.0
_MOST_ISOLATED, _ISOLATION = 3, 4.0
_SAMPLED_ROWS = 256


def _far_columns(design: Floats) -> Ints:
    """Returns the columns that may hold extreme values.

    A code that many rows share inflates the standard deviation, so a wide step between sampled values also
    counts.
    """
    sample = np.sort(design[:: max(len(design) // _SAMPLED_ROWS, 1)].T.copy(), axis=1)
    step, (low, high) = np.diff(sample).max(axis=1, initial=0.0), sample.T[[0, -1]]
    rest = high - low - step
    # Beyond 2 standard deviations lies at most a fifth of the rows.
    is_far = (rest > 0) & (step > _ISOLATION * rest / 2) & (np.maximum(high, -low) > 2.0)
    if max(design.max(initial=0.0), -design.min(initial=0.0)) > _FAR:
        is_far |= np.maximum(design.max(axis=0), -design.min(axis=0)) > _FAR
    return np.flatnonzero(is_far)


def heavy_tailed(design: Floats, share: float) -> Iterator[tuple[int, Floats]]:
    """Columns of a scaled design with this share of their variance in far values, and those pulled in."""
    for place in _far_columns(design).tolist():
        column = design[:, place]
        # Distinct values, or a column that is mostly zero would have no range.
        values = np.unique(column)
        low, high = values[(len(values) - 1) // 4], values[3 * (len(values) - 1) // 4]
        pulled = column.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))
        if high > low and pulled.var() < (1.0 - share) * column.var():
            yield place, pulled


def winsorized(design: Floats) -> Floats:
    """Returns a scaled design with its extreme values pulled in: the same object, if none matters."""
    result = design
    for place, pulled in heavy_tailed(design, 0.2):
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
