"""Restoring the ties that floating point breaks: 0.3 - 0.1 is not 0.2."""

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats

# Continuous times have spacings of every size. Rounding errors are a crowd of spacings far below the rest.
_SEPARATION = 50.0
_CROWD = 5
# Single precision loses this share of a difference between two ages or dates, at worst.
_MOST_NOISE = 4e-3
# Times that all have no more decimals than this are as somebody wrote them.
_DECIMALS = 3


def as_written(times: Floats) -> Floats:
    """Times kept in single precision, as Stata's are, go back to their decimals: 60.1, not 60.099998."""
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    # Sixteenths and coarser are exact as they stand.
    if not (single == times).all() or not (times * 16 % 1).any():
        return times
    distinct, which = np.unique(single, return_inverse=True)
    return distinct.astype(str).astype(float)[which]


def subtraction_noise(*ends: Floats) -> Floats:
    return 4 * np.finfo(float).eps * np.abs(ends).max(axis=0)


def restore_ties(times: Floats, noise: Floats | None = None) -> Floats:
    """Nearly equal times all take the least of their values. `noise` is each one's known error, if any."""
    if noise is not None:
        order = np.argsort(times)
        ascending, noise = times[order], noise[order]
        times = _merged(order, ascending, np.diff(ascending) <= noise[1:] + noise[:-1])
    ascending = np.sort(times)
    spacing = np.diff(ascending)
    near = (spacing > 0) & (spacing <= _MOST_NOISE * ascending[:-1])
    if not near.any():
        return times
    # Times that lie close in size and in fact, as continuous ones near zero do, are no sign of rounding.
    sizes = np.sort(spacing[spacing > 0])
    small = sizes[: np.searchsorted(sizes, spacing[(spacing > 0) & ~near].min(initial=np.inf)) + 1]
    breaks = np.flatnonzero(small[1:] > _SEPARATION * small[:-1])
    close = spacing <= 1e-13 * ascending[:-1]
    if len(breaks) and breaks[-1] + 1 >= _CROWD and _is_noise(ascending, spacing <= small[breaks[-1]]):
        close |= spacing <= small[breaks[-1]]
    return _merged(np.argsort(times), ascending, close) if spacing[close].any() else times


def _is_noise(ascending: Floats, close: Bools) -> bool:
    """Close times can chain into a wide cluster, so each cluster is judged by its whole width."""
    written = ascending * 10**_DECIMALS
    if np.allclose(written, written.round(), rtol=1e-12, atol=0):
        return False
    first, last = ascending[np.r_[True, ~close]], ascending[np.r_[~close, True]]
    apart = (first[1:] - last[:-1]).min(initial=np.inf)
    return bool((last - first <= np.minimum(_MOST_NOISE * first, apart / _SEPARATION)).all())


def _merged(order: np.ndarray, ascending: Floats, close: Bools) -> Floats:
    distinct, merged = np.r_[True, ~close | (ascending[:-1] <= 0)], np.empty(len(order))
    merged[order] = ascending[distinct][np.cumsum(distinct) - 1]
    return merged
