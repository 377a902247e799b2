"""From a user's table to checked gaps."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.data.doubts import changing_within_gaps, doubts
from fmcure_core.data.encoding import Encoded, Encoding
from fmcure_core.data.formulas import Design
from fmcure_core.data.history import History, Roles
from fmcure_core.data.placing import read_history
from fmcure_core.data.sample import Sample
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.record import Record

MOST_ROWS = 20_000_000
_LARGEST_OFFSET = 100
# From pandas 3 a shallow copy is safe from later changes to the original.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class Gaps:
    """The rows in use, listed subject by subject in the order they happened."""

    sample: Sample
    #: None when there is no cure.
    incidence: Design | None
    latency: Design
    subject_labels: pd.Index
    #: The position of each gap's first row in the user's table, which had `n_rows` rows.
    positions: Ints
    n_rows: int
    roles: Roles
    #: One sentence for each kind of row that was left out.
    dropped: tuple[str, ...]
    #: Signs that the rows do not mean what the fit takes them to.
    doubts: tuple[str, ...]
    #: Fits pickled by the first release have none of the rest.
    learnt: Encoding | None = None
    #: How many rows were later pieces of a gap.
    n_pieces: int = 0
    table: pd.DataFrame | None = None
    #: How many terms these were chosen from, if they were.
    selected_from: int = 0

    @property
    def encoding(self) -> Encoding:
        return self.learnt or Encoding(self.incidence, self.latency)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the columns that the model does not use, which may name patients."""
        if self.table is None:
            return vars(self)
        used = self.table.columns.isin([*self.roles.columns.values(), *self.encoding.columns])
        return vars(self) | {"table": self.table.loc[:, used]}

    def with_slopes(self, incidence: Ints, latency: Ints) -> "Gaps":
        sample = self.sample.with_slopes(incidence, latency)
        return replace(self, sample=sample, learnt=self.encoding.keeping(incidence, latency))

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
) -> Gaps:
    """Unless `learn`, the encoding keeps the levels, knots and means that it learnt from other rows."""
    given = {
        "entry": roles.entry,
        "weights": roles.weights,
        "strata": encoding.strata,
        "offset": encoding.offsets,
    }
    for name, value in given.items():
        if value not in (None, ()) and not model.is_marginal:
            raise ValueError(
                f"{name} needs estimator='marginal'. REML and ML are the paper's, which has none."
            )

    history = read_history(frame, roles, encoding.columns)
    n_usable, notes = len(history.position), list[str]()
    if history.continues.any():
        history, notes = _with_pieces_joined(frame, history, encoding, model)
    firsts = ~history.continues
    rows = _rows(frame, history.position)
    if learn:
        encoding, encoded = encoding.learn(rows, rows if firsts.all() else rows[firsts])
    else:
        encoded = encoding.encode(rows)
        encoded = encoded._replace(incidence=None if encoded.incidence is None else encoded.incidence[firsts])
    record = _record(history, encoded, encoding)
    if record.entry is not None and model.frailty != "none":
        _require_entry_at_first_gaps(history)

    lasts, names = np.r_[firsts[1:], True], (encoding.incidence.names if encoding.incidence else ())
    outcomes = history.end[lasts], history.event[lasts], history.subject[lasts]
    sample = Sample(*outcomes, encoded.incidence, encoded.latency, names, encoding.latency.names, record)
    notes += [doubt for design in encoding.designs.values() for doubt in design.doubts]
    return Gaps(
        sample=sample,
        incidence=encoding.incidence,
        latency=encoding.latency,
        subject_labels=history.labels,
        positions=history.position[firsts],
        n_rows=len(frame),
        roles=roles,
        dropped=history.dropped,
        doubts=tuple(dict.fromkeys([*notes, *doubts(history, roles, encoded.latency)])),
        learnt=encoding,
        n_pieces=n_usable - len(sample.time),
        table=frame.copy(deep=not _COPIES_ON_WRITE),
    )


def _rows(frame: pd.DataFrame, position: Ints) -> pd.DataFrame:
    return frame if len(position) == len(frame) and (np.diff(position) > 0).all() else frame.iloc[position]


def _changes(frame: pd.DataFrame, history: History, names: Iterable[Hashable]) -> Bools:
    """The later pieces of a gap in which any of the columns differs from the piece before."""
    later, changes = np.flatnonzero(history.continues), np.zeros_like(history.continues)
    table = frame[list(dict.fromkeys(names))]
    now, before = (table.iloc[history.position[rows]].to_numpy() for rows in (later, later - 1))
    changes[later] = (now != before).any(axis=1)
    return changes


def _with_pieces_joined(
    frame: pd.DataFrame, history: History, encoding: Encoding, model: Model
) -> tuple[History, list[str]]:
    """Before the terms are learnt, so that a cut changes no spline's knots and no mean."""
    in_hazard = _changes(frame, history, encoding.hazard_columns)
    in_incidence = _changes(frame, history, encoding.incidence.columns if encoding.incidence else ())
    if model.is_marginal:
        note = (
            f"Incidence covariates change within a gap ({history.name(in_incidence)}). Cure is decided once "
            "a gap, by their values in its first row."
        )
        return history.joined(history.continues & ~in_hazard), [note] * bool(in_incidence.any())
    gap = np.cumsum(~history.continues)
    history = history.joined(history.continues & ~np.isin(gap, gap[in_hazard | in_incidence]))
    return history.parted(), [changing_within_gaps(history)] * bool(history.continues.any())


def _record(history: History, encoded: Encoded, encoding: Encoding) -> Record:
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
        unit = _weight_unit(history.weight[history.event]) if (weight % 1).any() else None
        record = replace(record, weight=weight / (unit or 1.0), weight_unit=unit)
    if stratum is None:
        return record
    if (moves := history.continues & (stratum != np.roll(stratum, 1))).any():
        raise ValueError(
            f"The stratum changes within a gap ({history.name(moves)}). A gap lies in one stratum."
        )
    if (empty := np.bincount(stratum, history.event, len(encoding.stratum_labels)) == 0).any():
        raise ValueError(
            f"The stratum {encoding.stratum_labels[empty.argmax()]!r} has no event "
            f"({history.name(stratum == empty.argmax())}), so it has no baseline. Merge it with another."
        )
    return replace(record, stratum=stratum[firsts])


def _weight_unit(of_events: Floats) -> float:
    """In this unit the events add up to their effective number (Kish 1965).

    The likelihood then claims about the information that it has, and a prior has its usual strength.
    """
    return float(np.average(of_events, weights=of_events / of_events.max()))


def _require_entry_at_first_gaps(history: History) -> None:
    later = (np.diff(history.subject, prepend=-1) == 0) & ~history.continues & (history.begin > 0)
    if later.any():
        raise ValueError(
            f"Entry is delayed in a later gap of a subject ({history.name(later)}). With a frailty only a "
            "subject's first gap can be entered late, as the others begin at an event that was seen. "
            "If the row before was dropped for a missing value, fill that in. Otherwise set their entry to 0."
        )
