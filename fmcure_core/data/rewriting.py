"""Simulated gaps as a table like the user's, which the same call can fit."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.data.gaps import Gaps
from fmcure_core.data.times import read_times
from fmcure_core.io.columns import events, is_missing
from fmcure_core.numerics.arrays import Bools, Floats, Ints


class Outcomes(NamedTuple):
    #: The fitted gap whose covariates each new one takes.
    source: Ints
    subject: Ints
    #: From 0, within its subject.
    number: Ints
    time: Floats
    event: Bools
    dies: Bools


class Rewriter:
    def __init__(self, gaps: Gaps, set_gaps: bool) -> None:
        """Unless the gaps are `set`, a subject's new gaps all take the covariates of its first."""
        assert gaps.table is not None
        self._roles, self._table = gaps.roles, gaps.table.iloc[gaps.positions].reset_index(drop=True)
        roles, own = gaps.roles.columns, gaps.encoding.columns
        if clash := [
            name for role, name in roles.items() if name in own and role not in ("subject", "cluster")
        ]:
            raise ValueError(
                f"simulate cannot reproduce {clash[0]!r}, which is both a covariate and part of the outcome."
            )
        self._subject_is_covariate = gaps.roles.subject in own
        first = gaps.sample.first_gaps[gaps.sample.subject]
        varying = [] if set_gaps else [name for name, values in self._table.items() if _varies(values, first)]
        if needed := [repr(name) for name in varying if name in own]:
            raise ValueError(
                f"simulate cannot reproduce covariates that change from gap to gap ({', '.join(needed)}), as "
                "their values in gaps that never happened are unknown. Fit their values at the first gap."
            )
        # Other columns that follow the real outcome would be wrong beside a new one.
        self._blank = [name for name in varying if name not in roles.values()]

        marks = [(self._roles.event, self._roles.event_value), (self._roles.death, self._roles.death_value)]
        #: By column: its code for nothing, and then the codes of each outcome that it marks.
        self._codes = {
            name: _codes(gaps.table[name], [value for other, value in marks if other == name])
            for name, _ in marks
            if name is not None
        }
        self._clock = self._table[roles.get("time", roles.get("start"))]
        self._is_duration = bool(
            self._clock.dtype.kind in "mM" or pd.to_numeric(self._clock, errors="coerce").isna().any()
        )

    def require_free_ids(self) -> None:
        """Subjects that are drawn anew get new ids."""
        if self._subject_is_covariate:
            raise ValueError(
                f"simulate cannot draw new subjects, as their id {self._roles.subject!r} is also a covariate "
                "or a stratum. Copy it to a column of another name, and use that in the model."
            )

    def table(self, outcomes: Outcomes, same_subjects: bool) -> pd.DataFrame:
        if self._roles.death == self._roles.event:
            outcomes = _with_deaths_apart(outcomes)
        roles, table = self._roles, self._table.iloc[outcomes.source].reset_index(drop=True)
        new: dict[Hashable, object] = dict.fromkeys(self._blank, np.nan)
        new[roles.event] = _coded(self._codes[roles.event], outcomes.event.astype(int))
        if roles.death is not None:
            codes, otherwise = self._codes[roles.death], outcomes.event & (roles.death == roles.event)
            new[roles.death] = _coded(codes, np.where(outcomes.dies, len(codes) - 1, otherwise))
        if roles.time is not None:
            new[roles.time] = self._written(outcomes.time)
        else:
            # A row that began where a censored one stopped would go on with its gap.
            is_first = outcomes.number == 0
            pause = (np.ceil(outcomes.time.max()) + 1.0) * (~is_first & ~np.roll(outcomes.event, 1))
            stop = pd.Series(outcomes.time + pause).groupby(outcomes.subject).cumsum().to_numpy()
            start = np.where(is_first, 0.0, np.roll(stop, 1) + pause)
            new |= {roles.start: self._written(start), roles.stop: self._written(stop)}
        new |= {
            roles.order: outcomes.number + 1,
            roles.weights: 1,
            roles.entry: self._written(0 * outcomes.time),
        }
        if not same_subjects:
            self.require_free_ids()
            new[roles.subject] = outcomes.subject + 1
        for name, values in new.items():
            if name is not None:
                table[name] = values
        return table

    def _written(self, times: Floats) -> object:
        """Clocks start at zero, as only the gaps' lengths are drawn. So dates become durations."""
        if not self._is_duration:
            return (
                times.astype(self._clock.dtype)
                if self._clock.dtype == np.int64 and not (times % 1).any()
                else times
            )
        one_day = read_times({"time": pd.Series(pd.to_timedelta([1], "D"))}, self._roles.time_unit)[0][
            "time"
        ][0]
        return pd.to_timedelta(np.round(times / one_day * 86_400e6), "us")


def _with_deaths_apart(outcomes: Outcomes) -> Outcomes:
    """Gives a death at the time of an event a row of its own, of no length. One code cannot say both."""
    rows = np.repeat(np.arange(len(outcomes.time)), 1 + (outcomes.event & outcomes.dies))
    is_added = np.diff(rows, prepend=-1) == 0
    event = outcomes.event[rows] & ~is_added
    return Outcomes(
        source=outcomes.source[rows],
        subject=outcomes.subject[rows],
        number=outcomes.number[rows] + is_added,
        time=np.where(is_added, 0.0, outcomes.time[rows]),
        event=event,
        dies=outcomes.dies[rows] & ~event,
    )


def _varies(values: pd.Series, first: Ints) -> bool:
    codes = pd.factorize(values.map(repr) if values.dtype == object else values)[0]
    return bool((codes != codes[first]).any())


def _codes(column: pd.Series, values: list[object]) -> list[pd.Series]:
    """Returns the commonest code that means none of the values, then each value's codes.

    Each code has its commonest spelling.
    """
    column = column[~is_missing(column)]
    marked = [events(column, value) for value in values]
    others = column[~np.any(marked, axis=0)]
    nothing = others.mode()[:1] if len(others) else pd.Series([_no_event(column)])
    listed = (value if isinstance(value, list | tuple | set | np.ndarray) else [value] for value in values)
    return [nothing, *(pd.concat(column[events(column, code)].mode()[:1] for code in own) for own in listed)]


def _coded(codes: list[pd.Series], outcome: Ints) -> object:
    """An outcome with several codes takes them in turn, since a fit refuses a code that never occurs."""
    counts = np.array([len(each) for each in codes])
    turn = pd.Series(outcome).groupby(outcome).cumcount().to_numpy()
    return pd.concat(codes).iloc[(counts.cumsum() - counts)[outcome] + turn % counts[outcome]].array


def _no_event(codes: pd.Series) -> object:
    return 0 if codes.dtype.kind in "biuf" and not (codes == 0).any() else "censored"
