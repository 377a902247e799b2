"""Simulated gaps as a table like the user's, which the same call can fit."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.data.columns import events, is_missing
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.times import read_times
from fmcure_core.numerics.arrays import Bools, Floats, Ints


class Outcomes(NamedTuple):
    #: The fitted gap whose covariates each new one takes.
    source: Ints
    subject: Ints
    #: From 0, within its subject.
    number: Ints
    time: Floats
    event: Bools


class Rewriter:
    def __init__(self, gaps: Gaps, set_gaps: bool) -> None:
        """Unless the gaps are `set`, a subject's new gaps all take the covariates of its first."""
        assert gaps.table is not None
        self._roles, self._table = gaps.roles, gaps.table.iloc[gaps.positions].reset_index(drop=True)
        roles, own = gaps.roles.columns, gaps.encoding.columns
        if clash := [name for role, name in roles.items() if name in own and role != "subject"]:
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

        codes = gaps.table[self._roles.event]
        codes = codes[~is_missing(codes)]
        is_event = events(codes, self._roles.event_value)
        censored = codes[~is_event].mode() if not is_event.all() else pd.Series([_no_event(codes)])
        self._codes = pd.concat([censored[:1], codes[is_event].mode()[:1]])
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
        roles, table = self._roles, self._table.iloc[outcomes.source].reset_index(drop=True)
        new: dict[Hashable, object] = dict.fromkeys(self._blank, np.nan)
        new[roles.event] = self._codes.iloc[outcomes.event.astype(int)].array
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


def _varies(values: pd.Series, first: Ints) -> bool:
    codes = pd.factorize(values.map(repr) if values.dtype == object else values)[0]
    return bool((codes != codes[first]).any())


def _no_event(codes: pd.Series) -> object:
    return 0 if codes.dtype.kind in "biuf" and not (codes == 0).any() else "censored"
