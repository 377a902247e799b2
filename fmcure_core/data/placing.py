"""From a table to its history: which rows are usable, their order, and which are pieces of one gap."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from fmcure_core.cautions import Caution
from fmcure_core.data.history import CLOCK, History, Roles
from fmcure_core.data.lives import with_time_since_entry
from fmcure_core.data.missing_rows import after_incomplete_rows
from fmcure_core.data.near_ties import restore_ties, subtraction_noise
from fmcure_core.data.times import read_order, read_times
from fmcure_core.formula.encoding import missing_values
from fmcure_core.io.columns import column, events, is_missing, name_rows, numbers
from fmcure_core.numerics.arrays import Bools, Floats, Ints


def read_history(
    frame: pd.DataFrame, roles: Roles, covariates: Iterable[Hashable], needs_events: bool = True
) -> History:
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
        finding = (
            f"Dropped {missing.sum():,} of {len(frame):,} rows ({where}) with missing values in {counts}."
        )
        notes.append(Caution("rows-dropped", finding, _levels_taken_as_missing(frame, absent)))
        # A row that lacks only a covariate still shows whether its neighbours are pieces of one gap.
        may_continue = roles.subject is not None and (
            roles.time is None or roles.entry is not None or bool(roles.needs_history)
        )
        for name in absent:
            unplaced |= absent[name] & (name in used or not may_continue)

    history = _placed(frame, roles, np.flatnonzero(~unplaced), missing, needs_events).noting(*notes)
    if roles.needs_history:
        history = with_time_since_entry(history, frame, roles, unplaced, needs_events)
    if absent:
        history = _up_to_missing(history, missing[history.position], frame, roles, unplaced, needs_events)
    history = _with_death_rows_joined(history)
    empty = history.end <= history.begin
    why = f"with a gap of length zero; {history.event[empty].sum():,} of them ended in an event"
    history = history.dropping(empty, why)
    if history.weight is not None:
        _check_weights(history, history.weight, roles.weights)
        history = history.dropping(history.weight == 0, "with a weight of zero")
    if needs_events and not history.event.any():
        raise ValueError(f"No events: no usable row of column {roles.event!r} is an event. Check its coding.")
    return history


def _levels_taken_as_missing(frame: pd.DataFrame, absent: dict[Hashable, Bools]) -> str:
    """Returns a remedy if a factor declares a level such as NA, which may be North America."""
    for name, mask in absent.items():
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            for level in frame[name][mask].dropna().unique():
                if str(level).isalpha():
                    return f"The level {str(level)!r} of {name!r} counts as missing. If it is not, rename it."
    return ""


def _with_death_rows_joined(history: History) -> History:
    """Removes the rows of no length that only mark a death. The row before already holds that death."""
    if history.dies is None:
        return history
    alone = (history.end <= history.begin) & ~history.event & history.follows & np.roll(history.dies, 1)
    return replace(history.only(~alone), n_joined=int(alone.sum())) if alone.any() else history


def _up_to_missing(
    history: History, lacking: Bools, frame: pd.DataFrame, roles: Roles, unplaced: Bools, is_fitted: bool
) -> History:
    """A gap ends at its first piece with a missing value. In a fit with death, so does the whole history.

    Otherwise a row that was left out would count as time survived, and a death in it would not count.
    """
    first, kept = history.gap_firsts, history.position[~lacking]
    breaks = np.cumsum(breaking := lacking & (history.end > history.begin))
    why = "that go on with a gap after a row with missing values"
    if roles.death is not None and is_fitted:
        first = history.subject_firsts
        why = "that follow a subject's row with missing values, as death needs unbroken histories"
    after = breaks > (breaks - breaking)[first]
    if roles.start is not None and roles.subject is not None and unplaced.any():
        orphans, notes = after_incomplete_rows(history, frame, roles, unplaced)
        after, history = after | orphans[first], history.noting(*notes)
    if is_fitted and history.dies is not None and (lost := history.dies & (after | lacking)).any():
        finding = f"The dropped rows hold {lost.sum():,} of the {history.dies.sum():,} deaths."
        history = history.noting(Caution("rows-dropped", finding))
    history = history.dropping(after & ~lacking, why)
    return history.only(np.isin(history.position, kept))


def _placed(frame: pd.DataFrame, roles: Roles, position: Ints, missing: Bools, needs_events: bool) -> History:
    def values(name: Hashable) -> pd.Series:
        return frame[name] if len(position) == len(frame) else frame[name].iloc[position]

    times, are_dates = _times(
        {role: values(name) for role, name in roles.columns.items() if role in CLOCK}, roles
    )
    event = events(values(roles.event), roles.event_value, needs_events)
    subject, labels = (
        (np.arange(len(position)), frame.index[position])
        if roles.subject is None
        else read_ids(values(roles.subject))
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

    first = history.gap_firsts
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
    restored = restore_ties(times, None if noise is None else np.r_[noise, noise[later]])
    begin = history.begin.copy()
    begin[later] = restored[n:]
    return replace(history, begin=begin, end=restored[:n])


def read_ids(values: pd.Series) -> tuple[Ints, pd.Index]:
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
        clash = (key[later] == key[earlier]) & ~history.continues[later]
        fault = f"The same {roles.order!r} occurs twice"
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
    if (changes := history.follows & (weight != np.roll(weight, 1))).any():
        raise ValueError(
            f"The weight {name!r} changes within a subject ({history.name(changes)}). A weight multiplies a "
            "subject's whole likelihood, so give each subject one."
        )
