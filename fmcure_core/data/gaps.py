"""From a user's table to checked gaps."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmcure_core.data.columns import column, events, is_missing, name_rows, numbers
from fmcure_core.data.formulas import Design, Terms
from fmcure_core.data.sample import Sample
from fmcure_core.numerics.arrays import Floats, Ints

MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class Roles:
    """Which column is which."""

    event: Hashable
    time: Hashable = None
    start: Hashable = None
    stop: Hashable = None
    subject: Hashable = None
    order: Hashable = None

    def __post_init__(self) -> None:
        given = self.time is not None, self.start is not None, self.stop is not None
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("Give either time (the length of each gap), or both start and stop.")
        if self.event is None:
            raise ValueError("event must name the column that says which gaps end in an event.")
        if self.order is not None and self.start is not None:
            raise ValueError("Gaps are ordered by their start times. Leave out order.")


@dataclass(frozen=True, eq=False)
class Gaps:
    """The rows in use, listed subject by subject in the order they happened."""

    sample: Sample
    #: None when there is no cure.
    incidence: Design | None
    latency: Design
    subject_labels: pd.Index
    #: Each gap's position in the user's table, which had `n_rows` rows.
    positions: Ints
    n_rows: int
    roles: Roles
    #: One sentence for each kind of row that was left out.
    dropped: tuple[str, ...]
    #: Signs that the rows do not mean what the fit takes them to.
    doubts: tuple[str, ...]

    def came_from(self, frame: pd.DataFrame) -> bool:
        """Whether the table holds the fitted gaps at the same positions."""
        needed = {self.roles.time, self.roles.start, self.roles.stop} - {None}
        if len(frame) != self.n_rows or not needed <= set(frame.columns):
            return False
        rows = frame[list(needed)].iloc[self.positions]
        return not rows.isna().any(axis=None) and np.allclose(
            _gap_times(rows, self.roles), self.sample.time, rtol=1e-9, atol=0
        )


def read_gaps(
    frame: pd.DataFrame, roles: Roles, incidence: Terms, latency: Terms, event_value: object
) -> Gaps:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"The data must be a pandas DataFrame, not a {type(frame).__name__}.")
    if not 0 < (n_rows := len(frame)) <= MOST_ROWS:
        raise ValueError(f"The data has {n_rows:,} rows; a fit takes from 1 to {MOST_ROWS:,}.")
    used = {name: column(frame, name, role) for role, name in vars(roles).items() if name is not None}
    cure = None if incidence is None else Design.parse(incidence, frame, "incidence")
    hazard = Design.parse(latency, frame, "latency")
    used |= {name: frame[name] for name in dict.fromkeys(hazard.columns + (cure.columns if cure else ()))}

    positions, dropped = np.arange(n_rows), []
    absent = {name: mask for name, values in used.items() if (mask := is_missing(values)).any()}
    if absent:
        missing = np.logical_or.reduce(list(absent.values()))
        counts = ", ".join(f"{name!r} ({mask.sum():,})" for name, mask in absent.items())
        if missing.all():
            raise ValueError(f"Every row has a missing value, in {counts}. Leave such columns out.")
        where = name_rows(frame.index, missing)
        dropped.append(
            f"Dropped {missing.sum():,} of {n_rows:,} rows ({where}) with missing values in {counts}."
        )
        frame, positions = frame[~missing], positions[~missing]

    time = _gap_times(frame, roles)
    event = events(frame[roles.event], event_value)
    if (empty := time == 0).any():
        dropped.append(
            f"Dropped {empty.sum():,} of {n_rows:,} rows ({name_rows(frame.index, empty)}) with a gap of "
            f"length zero; {event[empty].sum():,} of them ended in an event."
        )
        frame, positions, time, event = frame[~empty], positions[~empty], time[~empty], event[~empty]
    if not event.any():
        raise ValueError(f"No events: no usable row of column {roles.event!r} is an event. Check its coding.")

    subject, labels = _subjects(frame, roles)
    history = _history(frame, roles, subject)
    hazard, latency_matrix = hazard.learn(frame)
    incidence_matrix = None
    if cure is not None:
        cure, incidence_matrix = cure.learn(frame)
    names = cure.names if cure else (), hazard.names
    sample = Sample(time, event, subject, incidence_matrix, latency_matrix, *names)
    if (history[1:] < history[:-1]).any():
        sample, positions = sample.take(history, subject[history]), positions[history]
    doubts = *_split_gaps(frame, roles, history, sample), *_twin_ids(labels)
    return Gaps(sample, cure, hazard, labels, positions, n_rows, roles, tuple(dropped), doubts)


def _split_gaps(frame: pd.DataFrame, roles: Roles, history: Ints, sample: Sample) -> Iterator[str]:
    """Counting-process data, as from R's survSplit or tmerge, cuts one gap into several rows."""
    if roles.start is None:
        return
    start, stop = (numbers(frame[name])[history] for name in (roles.start, roles.stop))
    goes_on = ~sample.event[:-1] & (np.diff(sample.subject) == 0) & (start[1:] == stop[:-1])
    if goes_on.any():
        where = name_rows(frame.index[history[:-1]], goes_on)
        yield (
            f"Follow-up goes straight on after a censored row ({where}). Each row is fitted as a new gap, "
            "with the clock and the chance of cure reset. If rows are pieces of one gap, join them."
        )


def _twin_ids(labels: pd.Index) -> Iterator[str]:
    if labels.dtype.kind == "O" and labels.is_unique:
        folded = labels.map(lambda label: repr(label.strip().casefold() if isinstance(label, str) else label))
        if folded.has_duplicates:
            first, second, *_ = labels[folded == folded[folded.duplicated()][0]]
            yield f"Ids as alike as {first!r} and {second!r} count as two subjects. Check that they are."


def _gap_times(frame: pd.DataFrame, roles: Roles) -> Floats:
    if roles.time is not None:
        time, fault = numbers(frame[roles.time]), f"Column {roles.time!r} has negative times"
    else:
        start, stop = numbers(frame[roles.start]), numbers(frame[roles.stop])
        time = _without_rounding(stop - start, np.maximum(np.abs(start), np.abs(stop)))
        fault = f"Negative gap times: {roles.stop!r} is before {roles.start!r}"
    if (negative := time < 0).any():
        raise ValueError(f"{fault} in {name_rows(frame.index, negative)}. Correct or remove them.")
    return time


def _without_rounding(differences: Floats, magnitude: Floats) -> Floats:
    """Restores the ties that subtraction breaks: 0.3 - 0.1 is not 0.2 in floating point."""
    noise = 4 * np.finfo(float).eps * magnitude
    differences = np.where(np.abs(differences) <= noise, 0.0, differences)
    order = np.argsort(differences)
    ascending, noise = differences[order], noise[order]
    distinct = np.r_[True, (np.diff(ascending) > noise[1:] + noise[:-1]) | (ascending[:-1] <= 0)]
    differences[order] = ascending[distinct][np.cumsum(distinct) - 1]
    return differences


def _subjects(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, pd.Index]:
    if roles.subject is None:
        return np.arange(len(frame)), frame.index
    try:
        # Sorted, so that a seeded bootstrap does not depend on the order of the rows.
        return pd.factorize(frame[roles.subject], sort=True)
    except TypeError:
        return pd.factorize(frame[roles.subject].map(repr), sort=True)


def _history(frame: pd.DataFrame, roles: Roles, subject: Ints) -> Ints:
    """Rows by subject, then by start time, else by the `order` column, else as they stand."""
    key = roles.order if roles.start is None else roles.start
    if key is None:
        return np.argsort(subject, kind="stable")
    values = frame[key]
    begins = values.rank().to_numpy() if values.dtype.kind in "mM" else numbers(values)
    history = np.lexsort((begins, subject))
    earlier, later = history[:-1], history[1:]
    if roles.start is None:
        clash, fault = begins[later] == begins[earlier], f"The same {key!r} occurs twice"
    else:
        ends = numbers(frame[roles.stop])[earlier]
        clash = begins[later] < ends - 4 * np.finfo(float).eps * np.abs(ends)
        fault = f"Intervals ({roles.start!r}, {roles.stop!r}) overlap"
    if (clash := clash & (subject[later] == subject[earlier])).any():
        rows = np.zeros(len(frame), dtype=bool)
        rows[earlier[clash]] = rows[later[clash]] = True
        raise ValueError(
            f"{fault} within a subject, first for {roles.subject} {frame[roles.subject][rows].iloc[0]} "
            f"({name_rows(frame.index, rows)}). Each row must be a separate gap; look for duplicated rows."
        )
    return history
