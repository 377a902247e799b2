"""From a user's table to checked gaps."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution
from fmcure_core.data.history import History, Roles
from fmcure_core.data.placing import read_history, read_ids
from fmcure_core.data.rounding import unit_of
from fmcure_core.data.sample import Sample
from fmcure_core.formula.encoding import Encoded, Encoding
from fmcure_core.io.columns import numbers
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.record import Record, designs_at

MOST_ROWS = 20_000_000
_LARGEST_OFFSET = 100
# From pandas 3 a shallow copy is safe from later changes to the original.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class Gaps:
    """The rows in use, listed subject by subject in the order they happened."""

    sample: Sample
    encoding: Encoding
    subject_labels: pd.Index
    #: The position of each gap's first row in the user's table, which had `n_rows` rows.
    positions: Ints
    n_rows: int
    roles: Roles
    #: On the rows and their levels.
    cautions: tuple[Caution, ...]
    #: How many rows were later pieces of a gap.
    n_pieces: int = 0
    #: Fits pickled by the first release have none.
    table: pd.DataFrame | None = None
    #: How many terms these were chosen from, if they were.
    selected_from: int = 0

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the columns that the model does not use, which may name patients."""
        if self.table is None:
            return vars(self)
        used = self.table.columns.isin([*self.roles.columns.values(), *self.encoding.columns])
        return vars(self) | {"table": self.table.loc[:, used]}

    def with_slopes(self, slopes: Mapping[str, Ints]) -> "Gaps":
        return replace(self, sample=self.sample.with_slopes(slopes), encoding=self.encoding.keeping(slopes))

    def settled(self, model: Model) -> Model:
        """Returns the model with ties="auto" decided.

        With a smooth baseline, exact ties need a step of rounding.
        """
        if not model.is_smooth:
            return model.for_data(model.is_marginal and self.sample.has_ties)
        if self.sample.record.rounding is None and model.ties == "exact":
            raise ValueError(
                f"With a smooth baseline, exact ties need {setting('rounding')}: the times are on "
                "no one grid."
            )
        is_rounded = self.sample.record.rounding is not None
        return model.for_data(is_rounded and (self.roles.rounding is not None or self.sample.has_ties))

    def first_rows(self) -> pd.DataFrame:
        """Returns each subject's first row of the fitted table."""
        if self.table is None:
            raise ValueError("This fit was pickled without its table. Fit it again.")
        return self.table.iloc[self.positions[self.sample.first_gaps]]

    def labels(self) -> pd.DataFrame:
        """Returns each gap's subject, and its number within that subject."""
        subject = self.sample.subject
        number = np.arange(len(subject)) - self.sample.first_gaps[subject] + 1
        return pd.DataFrame({"subject": list(self.subject_labels[subject]), "gap": number})

    def came_from(self, frame: pd.DataFrame) -> bool:
        """Whether the table has the fitted gaps' times at the same positions."""
        names = [name for name in (self.roles.time, self.roles.start, self.roles.stop) if name is not None]
        if len(frame) != self.n_rows or not set(names) <= set(frame.columns):
            return False
        given = frame[names].iloc[self.positions].to_numpy()
        if self.table is not None:
            return bool((given == self.table[names].iloc[self.positions].to_numpy()).all())
        lengths = np.diff(given.astype(float), axis=1, prepend=0.0)[:, -1]
        return np.allclose(lengths, self.sample.time, rtol=1e-9, atol=0)


def require_size(frame: pd.DataFrame) -> None:
    if not 0 < len(frame) <= MOST_ROWS:
        raise ValueError(f"The data has {len(frame):,} rows; a fit takes from 1 to {MOST_ROWS:,}.")


def read_gaps(
    frame: pd.DataFrame, roles: Roles, encoding: Encoding, model: Model, learn: bool = True
) -> tuple[Gaps, History]:
    """Unless `learn`, the encoding keeps the levels, knots and means that it learnt from other rows."""
    given = {
        "entry": roles.entry,
        "weights": roles.weights,
        "strata": encoding.strata,
        "offset": encoding.offsets,
        "cluster": roles.cluster,
        "background": roles.background,
        str(roles.needs_history): roles.needs_history,
    }
    for name, value in given.items():
        if value not in (None, ()):
            model.require_marginal(name)

    history = read_history(frame, roles, encoding.columns)
    n_usable = len(history.position) + history.n_joined
    if history.continues.any():
        history = _with_pieces_joined(frame, history, encoding, model)
    firsts = ~history.continues
    rows = _rows(frame, history.position)
    if learn:
        encoding, encoded = encoding.learn(rows, rows if firsts.all() else rows[firsts])
    else:
        encoded = encoding.encode(rows)
        encoded = encoded._replace(
            designs=designs_at(encoded.designs, np.flatnonzero(firsts), np.arange(len(rows)))
        )
    record = _with_histories(_record(history, encoded, rows, roles), history, encoded, roles)
    if record.entry is not None and (model.frailty_model.is_present or roles.needs_history):
        _require_entry_at_first_gaps(history)
    end = history.elapsed if roles.clock == "calendar" else history.end
    assert end is not None
    lasts, names = np.r_[firsts[1:], True], {name: each.names for name, each in encoding.designs.items()}
    sample = Sample(end[lasts], history.event[lasts], history.subject[lasts], encoded.designs, names, record)
    if model.is_smooth:
        unit = unit_of(sample.time[sample.event]) if roles.rounding is None else roles.rounding
        sample = replace(sample, record=replace(record, rounding=unit or None))
    cautions = [
        *history.cautions,
        *(each for design in encoding.designs.values() for each in design.cautions),
    ]
    gaps = Gaps(
        sample=sample,
        encoding=encoding,
        subject_labels=history.labels,
        positions=history.position[firsts],
        n_rows=len(frame),
        roles=roles,
        cautions=tuple(dict.fromkeys(cautions)),
        n_pieces=n_usable - len(sample.time),
        table=frame.copy(deep=not _COPIES_ON_WRITE),
    )
    return gaps, history


def _rows(frame: pd.DataFrame, position: Ints) -> pd.DataFrame:
    return frame if len(position) == len(frame) and (np.diff(position) > 0).all() else frame.iloc[position]


def _changes(frame: pd.DataFrame, history: History, names: Iterable[Hashable]) -> Bools:
    """The later pieces of a gap in which any of the columns differs from the piece before."""
    later, changes = np.flatnonzero(history.continues), np.zeros_like(history.continues)
    table = frame[list(dict.fromkeys(names))]
    now, before = (table.iloc[history.position[rows]].to_numpy() for rows in (later, later - 1))
    changes[later] = (now != before).any(axis=1)
    return changes


def _with_pieces_joined(frame: pd.DataFrame, history: History, encoding: Encoding, model: Model) -> History:
    """Joins rows between which nothing changes, so that a cut moves no spline's knots and no mean."""
    in_hazard = _changes(frame, history, encoding.hazard_columns)
    incidence = encoding.designs.get("incidence")
    in_incidence = _changes(frame, history, incidence.columns if incidence else ())
    if model.is_marginal:
        if in_incidence.any():
            finding = (
                f"Incidence covariates change within a gap ({history.name(in_incidence)}). Cure is decided "
                "once a gap, by their values in its first row."
            )
            history = history.noting(Caution("incidence-changes", finding))
        return history.joined(history.continues & ~in_hazard)
    gap = np.cumsum(~history.continues)
    history = history.joined(history.continues & ~np.isin(gap, gap[in_hazard | in_incidence]))
    if history.continues.any():
        where = history.name(np.roll(history.continues, -1))
        finding = f"Follow-up goes straight on after a censored row ({where}), and a covariate changes there."
        history = history.noting(pieces_as_gaps(finding, f"use {setting('estimator', 'marginal')}"))
    return history.parted()


def pieces_as_gaps(sign: str, action: str) -> Caution:
    finding = f"{sign} Each row is fitted as a new gap, with the clock and the chance of cure reset."
    return Caution("pieces-as-gaps", finding, f"If the rows are pieces of one gap, {action}.")


def _record(history: History, encoded: Encoded, rows: pd.DataFrame, roles: Roles) -> Record:
    firsts, stratum = np.flatnonzero(~history.continues), encoded.stratum
    record = Record(offset=encoded.offset)
    if encoded.offset is not None and (huge := np.abs(encoded.offset) > _LARGEST_OFFSET).any():
        raise ValueError(
            f"The offset lies beyond ±{_LARGEST_OFFSET} in {history.name(huge)}. It is added to the log "
            "hazard, so take its logarithm, or centre it."
        )
    if history.continues.any():
        record = replace(record, pieces=np.diff(firsts, append=len(history.end)), row_end=history.end)
    if history.begin[firsts].any():
        record = replace(record, entry=history.begin[firsts])
    if history.weight is not None:
        weight = history.weight[firsts]
        if (fractions := history.weight % 1 != 0).any() and roles.weight_kind == "copies":
            raise ValueError(
                f"Weights that count copies must be whole numbers, unlike those of {history.name(fractions)}."
            )
        are_sampled = fractions.any() or roles.weight_kind == "sampling"
        unit = _weight_unit(history.weight[history.event]) if are_sampled else None
        record = replace(record, weight=weight / (unit or 1.0), weight_unit=unit)
    if roles.cluster is not None:
        record = replace(record, cluster=_clusters(history, rows[roles.cluster])[firsts])
    if roles.background is not None:
        if (negative := (rates := numbers(rows[roles.background])) < 0).any():
            raise ValueError(
                f"Column {roles.background!r} has a negative background hazard in {history.name(negative)}."
            )
        record = replace(record, background=rates[np.r_[firsts[1:], len(rates)] - 1])
    if stratum is None:
        return record
    if (moves := history.continues & (stratum != np.roll(stratum, 1))).any():
        raise ValueError(
            f"The stratum changes within a gap ({history.name(moves)}). A gap lies in one stratum."
        )
    return replace(record, stratum=stratum[firsts])


def _clusters(history: History, values: pd.Series) -> Ints:
    cluster, labels = read_ids(values)
    if (moves := history.follows & (cluster != np.roll(cluster, 1))).any():
        raise ValueError(
            f"A subject lies in two clusters of {values.name!r} ({history.name(moves)}). Give each "
            "subject one."
        )
    if len(labels) < 2:
        raise ValueError(f"Column {values.name!r} makes one cluster, and clustered errors need several.")
    return cluster


def _with_histories(record: Record, history: History, encoded: Encoded, roles: Roles) -> Record:
    """Adds what hangs on the time since entry: cure once, the calendar clock and death."""
    if history.elapsed is None or history.elapsed_before is None:
        return record
    firsts = ~history.continues
    # A first gap that was entered late began at zero all the same.
    begin = np.where(history.begin > 0, 0.0, history.elapsed_before)[firsts]
    if roles.cure == "once":
        record = replace(record, never_cured=begin > 0)
    if roles.clock == "calendar":
        record = replace(record, begin=begin, row_end=None if record.pieces is None else history.elapsed)
    if history.dies is None:
        return record
    design = encoded.designs["death"]
    changes = (design != np.roll(design, 1, axis=0)).any(axis=1) & history.follows
    return replace(
        record, dies=history.dies[np.r_[firsts[1:], True]], death_end=history.elapsed, death_changes=changes
    )


def _weight_unit(of_events: Floats) -> float:
    """In this unit the events add up to their effective number (Kish 1965).

    The likelihood then claims about the information that it has, and a prior has its usual strength.
    """
    return float(np.average(of_events, weights=of_events / of_events.max()))


def _require_entry_at_first_gaps(history: History) -> None:
    later = history.follows & ~history.continues & (history.begin > 0)
    if later.any():
        raise ValueError(
            f"Entry is delayed in a later gap of a subject ({history.name(later)}). Only a "
            "subject's first gap can be entered late, as the others begin at an event that was seen. "
            "If the row before was dropped for a missing value, fill that in. Otherwise set their entry to 0."
        )
