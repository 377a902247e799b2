"""Each row's time since its subject's entry, and the row at whose end a subject dies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.data.history import History, Roles
from fmcure_core.data.near_ties import restore_ties, subtraction_noise
from fmcure_core.io.columns import events, is_missing, name_rows
from fmcure_core.numerics.arrays import Bools


def with_time_since_entry(
    history: History, frame: pd.DataFrame, roles: Roles, unplaced: Bools, needs_deaths: bool
) -> History:
    """Places the rows on time since entry, which is the start of a subject's first row.

    Without start and stop, the lengths of its gaps are added up.
    """
    first, length = history.subject_firsts, history.end - history.begin
    after_censoring = history.follows & ~history.continues & ~np.roll(history.event, 1) & (length > 0)
    if roles.cure == "once" and (hidden := after_censoring & np.roll(first == history.gap_firsts, 1)).any():
        raise ValueError(
            f"Follow-up goes on after a break in a subject's first gap ({history.name(hidden)}), and with "
            f"{setting('cure', 'once')} that subject may be cured in both. Join the rows, or leave "
            "out the later."
        )
    if roles.start is not None:
        if roles.death is not None and needs_deaths:
            _require_all_placed(history, frame, roles, unplaced)
        before, scale = (
            history.start - history.start[first],
            np.abs(history.start) + np.abs(history.start[first]),
        )
    else:
        _require_unbroken(history, frame, roles, unplaced, after_censoring)
        before = pd.Series(length).groupby(history.subject).cumsum().to_numpy() - length
        before, scale = np.where(history.follows, np.maximum(before, 0.0), 0.0), before
    before = before + history.begin[first]
    noise = subtraction_noise(scale, before + length)
    later = np.flatnonzero(before > 0)
    restored = restore_ties(np.r_[before + length, before[later]], np.r_[noise, noise[later]])
    before[later] = restored[len(length) :]
    history = replace(history, elapsed_before=before, elapsed=restored[: len(length)])
    return (
        history
        if roles.death is None
        else replace(history, dies=_deaths(history, frame, roles, needs_deaths))
    )


def have_died(history: History, frame: pd.DataFrame, roles: Roles) -> Bools:
    """Returns, for each subject, whether any of its rows marks a death, even a row that was dropped."""
    known = np.flatnonzero(~is_missing(frame[roles.death]))
    deaths = known[events(frame[roles.death].iloc[known], roles.death_value, must_occur=False)]
    if roles.subject is None:
        return np.isin(history.position, deaths)
    return history.labels.isin(frame[roles.subject].iloc[deaths])


def _require_all_placed(history: History, frame: pd.DataFrame, roles: Roles, unplaced: Bools) -> None:
    """Refuses a row of unknown time or outcome in a history that has other rows."""
    if (
        roles.subject is not None
        and (lost := unplaced & frame[roles.subject].isin(history.labels).to_numpy()).any()
    ):
        raise ValueError(
            f"A history has a missing time or outcome ({name_rows(frame.index, lost)}), which may hide a "
            "death. Fill it in, or remove that row and its subject's later rows."
        )


def _require_unbroken(
    history: History, frame: pd.DataFrame, roles: Roles, unplaced: Bools, broken: Bools
) -> None:
    remedy = (
        f"so {roles.needs_history} has no time since entry to go by. Give start and stop in place of time."
    )
    if (
        roles.subject is not None
        and (lost := unplaced & frame[roles.subject].duplicated(keep=False).to_numpy()).any()
    ):
        raise ValueError(f"A history has a missing value in {name_rows(frame.index, lost)}, {remedy}")
    if broken.any():
        raise ValueError(f"A gap follows a censored one in {history.name(broken)}, {remedy}")


def _deaths(history: History, frame: pd.DataFrame, roles: Roles, required: bool) -> Bools:
    """A death on a row of no length moves to the row before, which ends at the same time."""
    try:
        dies = events(frame[roles.death].iloc[history.position], roles.death_value, required)
    except ValueError as error:
        raise ValueError(f"No deaths:{str(error).removeprefix('No events:')}") from None
    if roles.death == roles.event and (both := dies & history.event).any():
        raise ValueError(
            f"One code of {roles.event!r} marks both the event and death ({history.name(both)}). Give "
            "death its own "
            "value, or its own column."
        )
    if (twice := dies & (np.bincount(history.subject, dies) > 1)[history.subject]).any():
        raise ValueError(f"A subject dies twice ({history.name(twice)}). Mark death on its last row alone.")
    assert history.elapsed is not None
    death_time = np.full(len(history.labels), np.inf)
    death_time[history.subject[dies]] = history.elapsed[dies]
    if (after := history.elapsed > death_time[history.subject]).any():
        raise ValueError(
            f"Follow-up goes on after a subject's death ({history.name(after)}). Correct or "
            "remove those rows."
        )
    lasting = np.flatnonzero(history.end > history.begin)
    lasts = lasting[np.diff(history.subject[lasting], append=-1) != 0]
    dies = np.zeros(len(dies), dtype=bool)
    dies[lasts] = np.isfinite(death_time[history.subject[lasts]])
    if (unseen := dies & (history.elapsed < death_time[history.subject])).any():
        raise ValueError(
            f"A subject dies some time after its follow-up ends ({history.name(unseen)}). Start the "
            "row of the death "
            "where the row before stops."
        )
    return dies
