"""The rows of a table as gaps: which are usable, their order, and their places on the gaps' clocks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmcure_core.data.columns import column, events, is_missing, name_rows, numbers
from fmcure_core.data.encoding import missing_values
from fmcure_core.data.near_ties import restore_ties, subtraction_noise
from fmcure_core.data.times import read_order, read_times
from fmcure_core.numerics.arrays import Bools, Floats, Ints

_CLOCK = ("time", "start", "stop", "entry")


@dataclass(frozen=True)
class Roles:
    """Which column is which, and how its values are to be read."""

    event: Hashable
    time: Hashable = None
    start: Hashable = None
    stop: Hashable = None
    subject: Hashable = None
    order: Hashable = None
    entry: Hashable = None
    weights: Hashable = None
    event_value: object = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        given = self.time is not None, self.start is not None, self.stop is not None
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("Give either time (the length of each gap), or both start and stop.")
        if self.event is None:
            raise ValueError("event must name the column that says which gaps end in an event.")
        if self.order is not None and self.start is not None:
            raise ValueError("Gaps are ordered by their start times. Leave out order.")

    @property
    def columns(self) -> dict[str, Hashable]:
        names = {role: getattr(self, role) for role in ("event", *_CLOCK, "subject", "order", "weights")}
        return {role: name for role, name in names.items() if name is not None}


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each usable row, subject by subject in the order they happened."""

    #: In the user's table, whose index is `index`.
    position: Ints
    index: pd.Index
    subject: Ints
    labels: pd.Index
    #: Whether the row goes on with the gap of the row before.
    continues: Bools
    #: On the gap's own clock.
    begin: Floats
    end: Floats
    event: Bools
    weight: Floats | None
    #: On the user's clock, if there is one; otherwise `begin`.
    start: Floats
    are_dates: bool
    #: One sentence for each kind of row that was left out.
    dropped: tuple[str, ...] = ()

    def name(self, which: Bools) -> str:
        return name_rows(self.index, np.isin(np.arange(len(self.index)), self.position[which]))

    def only(self, kept: Bools) -> "History":
        arrays = {name: values[kept] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        gap = np.cumsum(~self.continues)[kept]
        first = np.diff(arrays["subject"], prepend=-1) > 0
        changes = {"continues": np.diff(gap, prepend=-1) == 0, "subject": first.cumsum() - 1}
        return replace(self, **arrays | changes, labels=self.labels[arrays["subject"][first]])  # type: ignore[arg-type]

    def dropping(self, which: Bools, why: str) -> "History":
        if not which.any():
            return self
        note = f"Dropped {which.sum():,} of {len(self.index):,} rows ({self.name(which)}) {why}."
        return replace(self.only(~which), dropped=(*self.dropped, note))

    def joined(self, same: Bools) -> "History":
        """Rows marked `same` become part of the row before."""
        if not same.any():
            return self
        last = ~np.r_[same[1:], False]
        return replace(self.only(~same), end=self.end[last], event=self.event[last])

    def parted(self) -> "History":
        """With every row a gap of its own."""
        if not self.continues.any():
            return self
        length = restore_ties(self.end - self.begin, subtraction_noise(self.start, self.end))
        return replace(self, begin=np.zeros(len(length)), end=length, continues=np.zeros_like(self.continues))


def read_history(frame: pd.DataFrame, roles: Roles, covariates: Iterable[Hashable]) -> History:
    used = {name: column(frame, name, role) for role, name in roles.columns.items()}
    absent = {name: mask for name, values in used.items() if (mask := is_missing(values)).any()}
    absent |= missing_values(frame, [name for name in covariates if name not in used], "the formulas")
    missing, unplaced, notes = *np.zeros((2, len(frame)), dtype=bool), []
    for mask in absent.values():
        missing |= mask
    if absent:
        counts = ", ".join(f"{name!r} ({mask.sum():,})" for name, mask in list(absent.items())[:30])
        if missing.all():
            raise ValueError(f"Every row has a missing value, in {counts}. Leave such columns out.")
        where = name_rows(frame.index, missing)
        notes.append(
            f"Dropped {missing.sum():,} of {len(frame):,} rows ({where}) with missing values in {counts}."
        )
        # A row that lacks only a covariate still shows whether its neighbours are pieces of one gap.
        may_continue = roles.subject is not None and (roles.time is None or roles.entry is not None)
        for name in absent:
            unplaced |= absent[name] & (name in used or not may_continue)

    history = replace(_placed(frame, roles, np.flatnonzero(~unplaced), missing), dropped=tuple(notes))
    if (lacking := missing[history.position]).any():
        breaks = np.cumsum(breaking := lacking & (history.end > history.begin))
        after = breaks > (breaks - breaking)[_firsts(history.continues)]
        history = history.dropping(after & ~lacking, "that go on with a gap after a row with missing values")
        history = history.only(~missing[history.position])
    empty = history.end <= history.begin
    why = f"with a gap of length zero; {history.event[empty].sum():,} of them ended in an event"
    history = history.dropping(empty, why)
    if history.weight is not None:
        _check_weights(history, history.weight, roles.weights)
        history = history.dropping(history.weight == 0, "with a weight of zero")
    if not history.event.any():
        raise ValueError(f"No events: no usable row of column {roles.event!r} is an event. Check its coding.")
    return history


def _firsts(continues: Bools) -> Ints:
    """For each row, the first row of its gap."""
    return np.flatnonzero(~continues)[np.cumsum(~continues) - 1]


def _placed(frame: pd.DataFrame, roles: Roles, position: Ints, missing: Bools) -> History:
    def values(name: Hashable) -> pd.Series:
        return frame[name] if len(position) == len(frame) else frame[name].iloc[position]

    times, are_dates = _times(
        {role: values(name) for role, name in roles.columns.items() if role in _CLOCK}, roles
    )
    event = events(values(roles.event), roles.event_value)
    subject, labels = (
        (np.arange(len(position)), frame.index[position])
        if roles.subject is None
        else _ids(values(roles.subject))
    )
    entry = times.get("entry", np.zeros(len(position)))
    start, stop = (entry, times["time"]) if roles.start is None else (times["start"], times["stop"])
    key = start if roles.order is None else read_order(values(roles.order))
    in_order = roles.start is None and roles.order is None
    order = np.argsort(subject, kind="stable") if in_order else np.lexsort((stop, key, subject))
    start, stop, entry, key = (each[order] for each in (start, stop, entry, key))
    event, subject = event[order], subject[order]

    noise = 0.0 if roles.start is None else subtraction_noise(start, stop)
    touching = np.abs(start - np.roll(stop, 1)) <= (noise if roles.start is not None else 1e-13 * start)
    continues = touching & ~np.roll(event, 1) & (np.diff(subject, prepend=-1) == 0)
    weight = None if roles.weights is None else numbers(values(roles.weights))[order]
    history = History(
        position[order], frame.index, subject, labels, continues, start, stop, event, weight, start, are_dates
    )
    usable = ~missing[history.position]
    _check_order(history, roles, usable, key, noise)
    if roles.entry is not None and (negative := entry < 0).any():
        raise ValueError(
            f"Column {roles.entry!r} has negative times in {history.name(negative)}. Correct them."
        )
    if roles.start is None:
        return _with_ties(history, None)

    first = _firsts(continues)
    begin, end = (each - start[first] + entry[first] for each in (start, stop))
    if (odd := continues & (entry != 0) & (entry != entry[first]) & ~np.isclose(entry, begin)).any():
        raise ValueError(
            f"Column {roles.entry!r} changes within a gap ({history.name(odd)}). On a gap's later rows it "
            "must repeat the first row's value, or be 0, or be the time on the gap's clock at which the row "
            "starts."
        )
    end = np.where(stop - start <= noise, begin, end)
    return _with_ties(
        replace(history, begin=begin, end=end), np.maximum(noise, subtraction_noise(start[first], end))
    )


def _times(columns: dict[str, pd.Series], roles: Roles) -> tuple[dict[str, Floats], bool]:
    """Beside dates, entry is a duration or a number of the same unit."""
    entry = columns.pop("entry") if "start" in columns and "entry" in columns else None
    times, are_dates = read_times(columns, roles.time_unit)
    if entry is not None:
        times |= read_times({"entry": entry}, None if entry.dtype.kind in "iuf" else roles.time_unit)[0]
    return times, are_dates


def _with_ties(history: History, noise: Floats | None) -> History:
    """Begins and ends are restored together, since a row is at risk at its end but not at its begin."""
    later, n = np.flatnonzero(history.begin > 0), len(history.end)
    times = np.r_[history.end, history.begin[later]]
    restored, begin = (
        restore_ties(times, None if noise is None else np.r_[noise, noise[later]]),
        history.begin.copy(),
    )
    begin[later] = restored[n:]
    return replace(history, begin=begin, end=restored[:n])


def _ids(values: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        # Sorted, so that a seeded bootstrap does not depend on the order of the rows.
        return pd.factorize(values, sort=True)
    except TypeError:
        return pd.factorize(values.map(repr), sort=True)


def _check_order(history: History, roles: Roles, usable: Bools, key: Floats, noise: Floats | float) -> None:
    start, stop = history.begin, history.end
    if (negative := usable & (stop < start - noise)).any():
        fault = f"Negative gap times: {roles.stop!r} is before {roles.start!r}"
        if roles.start is None:
            fault = f"Column {roles.time!r} has negative times"
        if roles.start is None and (stop >= 0).all():
            fault = f"Entry after exit: {roles.entry!r} is later than {roles.time!r}"
        raise ValueError(f"{fault} in {history.name(negative)}. Correct or remove them.")
    if roles.start is None and roles.order is None:
        return
    rows = np.flatnonzero(usable & (stop - start > noise))
    earlier, later = rows[:-1], rows[1:]
    if roles.start is None:
        clash, fault = (
            (key[later] == key[earlier]) & ~history.continues[later],
            f"The same {roles.order!r} occurs twice",
        )
    else:
        clash = start[later] < (stop - noise)[earlier]
        fault = f"Intervals ({roles.start!r}, {roles.stop!r}) overlap"
    if (clash := clash & (history.subject[later] == history.subject[earlier])).any():
        which = np.isin(np.arange(len(start)), [earlier[clash], later[clash]])
        raise ValueError(
            f"{fault} within a subject, first for {roles.subject} "
            f"{history.labels[history.subject[which][0]]} ({history.name(which)}). Each row must be a "
            "separate gap; look for duplicated rows."
        )


def _check_weights(history: History, weight: Floats, name: Hashable) -> None:
    if (negative := weight < 0).any():
        raise ValueError(f"Column {name!r} has negative weights in {history.name(negative)}. Correct them.")
    if (changes := (np.diff(history.subject, prepend=-1) == 0) & (weight != np.roll(weight, 1))).any():
        raise ValueError(
            f"The weight {name!r} changes within a subject ({history.name(changes)}). A weight multiplies a "
            "subject's whole likelihood, so give each subject one."
        )
