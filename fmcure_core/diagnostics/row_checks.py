"""Signs that the rows do not mean what the fit takes them to. Each names the likely slip."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import Gaps, pieces_as_gaps
from fmcure_core.data.history import History
from fmcure_core.numerics.arrays import Floats

# With fewer rows that show it, a pattern may be chance.
_FEWEST_SIGNS = 15
# How far from a grid point, as a share of its step, a time may lie: months have 28 to 31 days.
_BLUR = 0.13


def pieces_apart(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for gaps that were cut into pieces.

    Clusters and repeated episodes have a few rows after a censored one, and cut gaps have many.
    """
    censored = ~history.event & ~np.roll(history.continues, -1)
    followed = censored & np.roll(history.follows, -1)
    if gaps.roles.start is not None:
        pause = np.roll(history.start, -1) - (history.start + history.end - history.begin)
        suspect = (
            followed & (pause > 1e-6 * history.end) & (pause <= max(1.0, 0.01 * history.end.max()) * 1.0001)
        )
        # One day between inclusive dates, or the like: the same short pause nearly every time.
        if suspect.any() and np.isclose(pause[suspect], np.median(pause[suspect])).sum() > followed.sum() / 2:
            sign = f"Follow-up goes on just after a censored row ({history.name(suspect)})."
            yield pieces_as_gaps(sign, "make each start equal to the stop before it")
    elif followed.sum() >= 5:
        elapsed = history.end.cumsum()
        elapsed -= (elapsed - history.end)[~history.follows][history.subject]
        at_cuts = max(_crowding(values[followed]) for values in (history.end, elapsed))
        if followed.sum() > 0.55 * censored.sum() or at_cuts > 0.5 + _crowding(history.end[history.event]):
            sign = f"More rows of the subject follow a censored one ({history.name(followed)})."
            yield pieces_as_gaps(sign, "as from survSplit or tmerge, give start and stop in place of time")


def _crowding(values: Floats) -> float:
    """Returns the share of the values that at least two others equal."""
    counts = np.unique(np.log(values).round(6), return_counts=True)[1]
    return float(counts[counts > 2].sum() / len(values))


def running_totals(gaps: Gaps, history: History) -> Iterator[Caution]:
    roles = gaps.roles
    if (
        roles.time is None
        or roles.entry is not None
        or (history.follows & history.event).sum() < _FEWEST_SIGNS
    ):
        return
    rise = np.diff(history.end, prepend=0.0)[history.follows]
    if (rise >= 0).all() and (rise > 0).mean() > 0.8:
        finding = (
            f"{roles.time!r} rises from row to row within every subject, as times since the start of "
            "follow-up do. It is fitted as the length of each gap."
        )
        yield Caution("time-scale", finding, "If it is not that, give start and stop.")


def late_starts(gaps: Gaps, history: History) -> Iterator[Caution]:
    start = gaps.roles.start
    if start is None or gaps.roles.entry is not None or history.are_dates:
        return
    if not (history.follows & ~history.continues).any() and np.ptp(history.start[~history.follows]) > 0:
        finding = (
            f"Subjects start at different values of {start!r}, and each one's clock is set to zero there."
        )
        remedy = f"add {setting('entry', start)}, with {setting('estimator', 'marginal')}"
        yield Caution(
            "time-scale", finding, f"That is right for dates. If it is age or another time scale, {remedy}."
        )


def early_starts(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for a start that is the origin of the gap's clock. No gap is then shorter than its entry."""
    roles, firsts = gaps.roles, ~history.continues
    if roles.start is None or roles.entry is None:
        return
    entry, length = history.begin[firsts], history.end[np.roll(firsts, -1)] - history.begin[firsts]
    late = (entry > 0) & (entry != history.start[firsts])
    by_chance = np.sort(length[late]).searchsorted(entry[late]).sum() / max(late.sum(), 1)
    if by_chance >= 3 and np.count_nonzero((length < entry)[late]) <= by_chance / 10:
        finding = (
            f"{roles.start!r} is taken as the moment of entry, so a gap ends at {roles.entry!r} + "
            f"{roles.stop!r} - {roles.start!r} on its own clock. Hardly any gap is shorter than its entry, "
            f"as if {roles.start!r} were the clock's origin."
        )
        yield Caution("time-scale", finding, "If so, give the time from there to exit as time.")


def dates_as_numbers(gaps: Gaps, history: History) -> Iterator[Caution]:
    name, values = (
        (gaps.roles.time, history.end) if gaps.roles.start is None else (gaps.roles.start, history.start)
    )
    if history.are_dates or values.min() < 19000101 or values.max() > 21001231 or (values % 1).any():
        return
    if ((values // 100 % 100 - 1) % 100 < 12).all() and ((values % 100 - 1) % 100 < 31).all():
        yield Caution(
            "time-scale",
            f"{name!r} looks like dates written as numbers, such as {values[0]:.0f}, whose differences "
            "are not days.",
            "Convert them to dates, as with pd.to_datetime(..., format='%Y%m%d'), for start and stop.",
        )


def near_ties(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for ties that a calendar broke: months of 28 to 31 days turn one tie into four."""
    times = np.sort(history.end[history.event])
    early = float(times[len(times) // 20])
    if unit := next(filter(None, (_blurred_unit(times, early / steps) for steps in (1, 2, 3))), None):
        finding = (
            f"The event times crowd around multiples of {unit:.4g} without being tied, as when months are "
            "given as dates. The fit takes their small differences for real, which shrinks effects and theta."
        )
        yield Caution(
            "near-ties", finding, "If events were seen only at such intervals, round the times to them."
        )


def _blurred_unit(times: Floats, unit: float) -> float | None:
    """Refines a guess at the grid's step on ever longer times. One time in twenty may lie off the grid."""
    for reach in 3.5 * 2.0 ** np.arange(12):
        near = times[: times.searchsorted(reach * unit)]
        steps = np.maximum(np.round(near / unit), 1.0)
        on = np.abs(near / unit - steps) <= _BLUR
        if not on.any() or np.count_nonzero(~on) > len(times) / 20:
            return None
        unit = float(near[on] @ steps[on] / (steps[on] @ steps[on]))
        if len(near) == len(times):
            points = len(np.unique(steps[on]))
            return unit if points >= 3 and len(np.unique(near[on])) - points >= 8 else None
    return None


def duplicates(gaps: Gaps, history: History) -> Iterator[Caution]:
    if len(np.unique(history.end)) > 0.55 * len(history.end):
        return
    whose = history.subject if gaps.roles.subject is not None else gaps.sample.designs["latency"][:, :20]
    counts = pd.DataFrame(np.column_stack([whose, history.end, history.event])).value_counts(sort=False)
    for times, word in ((2, "twice"), (3, "three times")):
        if len(counts) >= _FEWEST_SIGNS and (counts % times == 0).mean() > 0.95:
            yield Caution(
                "duplicate-rows",
                f"Nearly every row occurs {word}, as after a faulty merge. Each copy is fitted as a gap.",
            )
            return


def similar_ids(gaps: Gaps, history: History) -> Iterator[Caution]:
    labels = history.labels
    if labels.dtype.kind == "O" and labels.is_unique:
        folded = labels.map(lambda label: repr(label.strip().casefold() if isinstance(label, str) else label))
        if folded.has_duplicates:
            first, second, *_ = labels[folded == folded[folded.duplicated()][0]]
            finding = f"Ids as alike as {first!r} and {second!r} count as two subjects."
            yield Caution("similar-labels", finding, "Check that they are.")
