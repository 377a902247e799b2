"""Rows that lack a time, an event or a weight, and the pieces that they leave without a beginning."""

import numpy as np
import pandas as pd

from fmcure_core.cautions import Caution
from fmcure_core.data.history import History, Roles
from fmcure_core.data.near_ties import restore_ties
from fmcure_core.data.times import read_order
from fmcure_core.io.columns import is_missing, name_rows
from fmcure_core.numerics.arrays import Bools, Ints


def after_incomplete_rows(
    history: History, frame: pd.DataFrame, roles: Roles, incomplete: Bools
) -> tuple[Bools, list[Caution]]:
    """Returns the rows that continue a censored `incomplete` one, and cautions on doubtful ones."""
    codes, whose = frame[roles.event], history.labels.get_indexer(frame[roles.subject])
    ended = codes.isin(codes.iloc[history.position[history.event]]).to_numpy()
    timeless = is_missing(frame[roles.start]) & is_missing(frame[roles.stop])
    previous = _incomplete_before(history, frame, roles, whose, incomplete & (whose >= 0) & ~timeless)
    following, unsure = (previous >= 0) & ~ended[previous], is_missing(codes)[previous]
    has_pieces, notes = history.continues.any() or (following & ~unsure).any(), []
    if not has_pieces and following.any():
        finding = (
            f"Follow-up goes on after a row with no {roles.event!r}, and is fitted as a new gap "
            f"({history.name(following)}), since no other gap is in pieces."
        )
        notes.append(Caution("pieces-as-gaps", finding, "If that row was censored, say so."))
    if has_pieces and (lost := incomplete & ~ended & (timeless | is_missing(frame[roles.subject]))).any():
        finding = (
            f"With no id or no time, {name_rows(frame.index, lost)} cannot be placed. If such a row is a "
            "piece of a gap, the pieces after it are fitted as a new gap."
        )
        notes.append(Caution("pieces-as-gaps", finding, "Fill it in."))
    return following & has_pieces, notes


def _incomplete_before(
    history: History, frame: pd.DataFrame, roles: Roles, whose: Ints, incomplete: Bools
) -> Ints:
    """Returns, for each row, the incomplete one that stops where it starts or comes just before; or -1."""
    start, stop = frame[roles.start], frame[roles.stop]
    open_ended, n = is_missing(stop), len(history.position)
    closed, opened = np.flatnonzero(incomplete & ~open_ended), np.flatnonzero(incomplete & open_ended)
    parts = start.iloc[history.position], stop.iloc[closed], start.iloc[opened]
    when = restore_ties(read_order(pd.concat([part for part in parts if len(part)]).rename(roles.start)))
    subject = np.r_[history.subject, whose[closed], whose[opened]]
    position = np.r_[np.full(n, -1), closed, opened]
    # At one time a stop comes before the row that starts there, and an unknown stop after it.
    kind = np.repeat([0, -1, 1], [n, len(closed), len(opened)])
    order = np.lexsort((kind, when, subject))
    before, row, previous = order[:-1], order[1:], np.full(len(kind), -1)
    is_next = (subject[before] == subject[row]) & ((kind[before] == 1) | (when[before] == when[row]))
    previous[row[is_next]] = position[before[is_next]]
    return previous[:n]
