"""Rows that lack a time, an event or a weight, and the pieces that they leave without a beginning."""

import numpy as np
import pandas as pd

from fmcure_core.data.columns import is_missing, name_rows
from fmcure_core.data.history import History, Roles
from fmcure_core.data.near_ties import restore_ties
from fmcure_core.data.times import read_order
from fmcure_core.numerics.arrays import Bools, Ints


def after_holes(history: History, frame: pd.DataFrame, roles: Roles, holes: Bools) -> tuple[Bools, list[str]]:
    """The rows that go on from a censored one among the table's `holes`, and what is left in doubt."""
    codes, whose = frame[roles.event], history.labels.get_indexer(frame[roles.subject])
    ended = codes.isin(codes.iloc[history.position[history.event]]).to_numpy()
    timeless = is_missing(frame[roles.start]) & is_missing(frame[roles.stop])
    hole = _hole_before(history, frame, roles, whose, holes & (whose >= 0) & ~timeless)
    following, unsure = (hole >= 0) & ~ended[hole], is_missing(codes)[hole]
    has_pieces, notes = history.continues.any() or (following & ~unsure).any(), []
    if not has_pieces and following.any():
        notes.append(
            f"Follow-up goes on after a row with no {roles.event!r}, and is fitted as a new gap "
            f"({history.name(following)}), since no other gap is in pieces. If that row was censored, say so."
        )
    if has_pieces and (lost := holes & ~ended & (timeless | is_missing(frame[roles.subject]))).any():
        notes.append(
            f"With no id or no time, {name_rows(frame.index, lost)} cannot be placed. If such a row is a "
            "piece of a gap, the pieces after it are fitted as a new gap. Fill it in."
        )
    return following & has_pieces, notes


def _hole_before(history: History, frame: pd.DataFrame, roles: Roles, whose: Ints, holes: Bools) -> Ints:
    """For each row, the hole that stops where it starts, or that comes just before with no stop; or -1."""
    start, stop = frame[roles.start], frame[roles.stop]
    open_ended, n = is_missing(stop), len(history.position)
    closed, opened = np.flatnonzero(holes & ~open_ended), np.flatnonzero(holes & open_ended)
    parts = start.iloc[history.position], stop.iloc[closed], start.iloc[opened]
    when = restore_ties(read_order(pd.concat([part for part in parts if len(part)]).rename(roles.start)))
    subject, position = (
        np.r_[history.subject, whose[closed], whose[opened]],
        np.r_[np.full(n, -1), closed, opened],
    )
    # At one time a stop comes before the row that starts there, and an unknown stop after it.
    kind = np.repeat([0, -1, 1], [n, len(closed), len(opened)])
    order = np.lexsort((kind, when, subject))
    before, row, hole = order[:-1], order[1:], np.full(len(kind), -1)
    is_next = (subject[before] == subject[row]) & ((kind[before] == 1) | (when[before] == when[row]))
    hole[row[is_next]] = position[before[is_next]]
    return hole[:n]
