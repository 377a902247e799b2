"""Signs that the rows do not mean what the fit takes them to. Each names the likely slip."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fmcure_core.data.history import History, Roles
from fmcure_core.numerics.arrays import Floats

_FEWEST_SIGNS = 15
_FEWEST_SHORT = 3
_BLUR, _FEWEST_BLURRED = 0.13, 8
_NEW_GAP = "Each row is fitted as a new gap, with the clock and the chance of cure reset."


def doubts(history: History, roles: Roles, latency: Floats) -> Iterator[str]:
    follows = np.diff(history.subject, prepend=-1) == 0
    for sign in (
        _pieces_apart,
        _running_totals,
        _late_starts,
        _early_starts,
        _dates_as_numbers,
        _blurred_grid,
    ):
        yield from sign(history, roles, follows)
    yield from _copies(history, roles, latency)
    yield from _twin_ids(history.labels)


def changing_within_gaps(history: History) -> str:
    where = history.name(np.roll(history.continues, -1))
    return (
        f"Follow-up goes straight on after a censored row ({where}), and a covariate changes there. "
        f"{_NEW_GAP} If the rows are pieces of one gap, use estimator='marginal'."
    )


def _pieces_apart(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    """Clusters and repeated episodes have a few rows after a censored one. Cut gaps have many."""
    censored = ~history.event & ~np.roll(history.continues, -1)
    followed = censored & np.roll(follows, -1)
    if roles.start is not None:
        pause = np.roll(history.start, -1) - (history.start + history.end - history.begin)
        suspect = (
            followed & (pause > 1e-6 * history.end) & (pause <= max(1.0, 0.01 * history.end.max()) * 1.0001)
        )
        # One day between inclusive dates, or the like: the same short pause nearly every time.
        if suspect.any() and np.isclose(pause[suspect], np.median(pause[suspect])).sum() > followed.sum() / 2:
            yield (
                f"Follow-up goes on just after a censored row ({history.name(suspect)}). {_NEW_GAP} If the "
                "rows are pieces of one gap, make each start equal to the stop before it."
            )
    elif followed.sum() >= 5:
        elapsed = history.end.cumsum()
        elapsed -= (elapsed - history.end)[~follows][history.subject]
        at_cuts = max(_crowding(values[followed]) for values in (history.end, elapsed))
        if followed.sum() > 0.55 * censored.sum() or at_cuts > 0.5 + _crowding(history.end[history.event]):
            yield (
                f"More rows of the subject follow a censored one ({history.name(followed)}). {_NEW_GAP} If "
                "the rows are pieces of one gap, as from survSplit or tmerge, give start and stop in place "
                "of time."
            )


def _crowding(values: Floats) -> float:
    """The share of the values that at least two others equal."""
    counts = np.unique(np.log(values).round(6), return_counts=True)[1]
    return float(counts[counts > 2].sum() / len(values))


def _running_totals(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    if roles.time is None or roles.entry is not None or (follows & history.event).sum() < _FEWEST_SIGNS:
        return
    rise = np.diff(history.end, prepend=0.0)[follows]
    if (rise >= 0).all() and (rise > 0).mean() > 0.8:
        yield (
            f"{roles.time!r} rises from row to row within every subject, as times since the start of "
            "follow-up do. It is fitted as the length of each gap. If it is not that, give start and stop."
        )


def _late_starts(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    if roles.start is None or roles.entry is not None or history.are_dates:
        return
    starts = history.start[~follows]
    if not (follows & ~history.continues).any() and np.ptp(starts) > 0:
        yield (
            f"Subjects start at different values of {roles.start!r}, and each one's clock is set to zero "
            f"there. That is right for dates. If it is age or another time scale, add entry={roles.start!r}, "
            "with estimator='marginal'."
        )


def _early_starts(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    """If start were the origin of the gap's clock, no gap could be shorter than its entry."""
    if roles.start is None or roles.entry is None:
        return
    firsts = ~history.continues
    entry, length = history.begin[firsts], history.end[np.roll(firsts, -1)] - history.begin[firsts]
    late = (entry > 0) & (entry != history.start[firsts])
    by_chance = np.sort(length[late]).searchsorted(entry[late]).sum() / max(late.sum(), 1)
    if by_chance >= _FEWEST_SHORT and np.count_nonzero((length < entry)[late]) <= by_chance / 10:
        yield (
            f"{roles.start!r} is taken as the moment of entry, so a gap ends at {roles.entry!r} + "
            f"{roles.stop!r} - {roles.start!r} on its own clock. Hardly any gap is shorter than its entry, "
            f"as if {roles.start!r} were the clock's origin. If so, give the time from there to exit as time."
        )


def _dates_as_numbers(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    values = history.end if roles.start is None else history.start
    if history.are_dates or values.min() < 19000101 or values.max() > 21001231 or (values % 1).any():
        return
    if ((values // 100 % 100 - 1) % 100 < 12).all() and ((values % 100 - 1) % 100 < 31).all():
        name = roles.time if roles.start is None else roles.start
        yield (
            f"{name!r} looks like dates written as numbers, such as {values[0]:.0f}, whose differences are "
            "not days. Convert them to dates, as with pd.to_datetime(..., format='%Y%m%d'), for start and "
            "stop."
        )


def _blurred_grid(history: History, roles: Roles, follows: np.ndarray) -> Iterator[str]:
    """Months of 28 to 31 days turn one tie into four, which any likelihood takes to be in order."""
    times = np.sort(history.end[history.event])
    early = float(times[len(times) // 20])
    if unit := next(filter(None, (_blurred_unit(times, early / steps) for steps in (1, 2, 3))), None):
        yield (
            f"The event times crowd around multiples of {unit:.4g} without being tied, as when months are "
            "given as dates. The fit takes their small differences for real, which shrinks effects and "
            "theta. If events were seen only at such intervals, round the times to them."
        )


def _blurred_unit(times: Floats, unit: float) -> float | None:
    """Refines a guess on ever longer times. One time in twenty may lie off the grid."""
    for reach in 3.5 * 2.0 ** np.arange(12):
        near = times[: times.searchsorted(reach * unit)]
        steps = np.maximum(np.round(near / unit), 1.0)
        on = np.abs(near / unit - steps) <= _BLUR
        if not on.any() or np.count_nonzero(~on) > len(times) / 20:
            return None
        unit = float(near[on] @ steps[on] / (steps[on] @ steps[on]))
        if len(near) == len(times):
            points = len(np.unique(steps[on]))
            return unit if points >= 3 and len(np.unique(near[on])) - points >= _FEWEST_BLURRED else None
    return None


def _copies(history: History, roles: Roles, latency: Floats) -> Iterator[str]:
    if len(np.unique(history.end)) > 0.55 * len(history.end):
        return
    whose = (
        history.subject
        if roles.subject is not None
        else (latency * np.cos(np.arange(latency.shape[1]))).sum(1)
    )
    rows = whose + 1j * np.where(history.event, history.end, -history.end)
    counts = np.bincount(pd.factorize(rows)[0])
    for times, word in ((2, "twice"), (3, "three times")):
        if len(counts) >= _FEWEST_SIGNS and (counts % times == 0).mean() > 0.95:
            yield f"Nearly every row occurs {word}, as after a faulty merge. Each copy is fitted as a gap."
            return


def _twin_ids(labels: pd.Index) -> Iterator[str]:
    if labels.dtype.kind == "O" and labels.is_unique:
        folded = labels.map(lambda label: repr(label.strip().casefold() if isinstance(label, str) else label))
        if folded.has_duplicates:
            first, second, *_ = labels[folded == folded[folded.duplicated()][0]]
            yield f"Ids as alike as {first!r} and {second!r} count as two subjects. Check that they are."
