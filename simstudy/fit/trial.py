"""One replication's data, with the unpenalized fits that its methods share."""

from functools import cached_property
from time import perf_counter

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import (
    MOST_COLUMNS,
    Encoding,
    Gaps,
    Model,
    Roles,
    analysed,
    events,
    fit_of,
    is_missing,
    read_gaps,
)
from simstudy.fit.cell import Cell
from simstudy.generate.pilot import Pilot
from simstudy.generate.scenario import SUBMODELS

_ROLES = Roles(event="event", time="gap", subject="id")


class Trial:
    def __init__(self, cell: Cell, replication: int, data: pd.DataFrame, pilot: Pilot | None = None) -> None:
        self.cell, self.replication, self.data, self._pilot = cell, replication, data, pilot
        #: Seconds that reusing fits has saved so far. A method's time includes them.
        self.reused = 0.0
        self._fits: dict[tuple[Model, bool], tuple[fm.Fit, float]] = {}
        self._gaps: dict[tuple[bool, bool, bool], tuple[Gaps, float]] = {}

    @property
    def size(self) -> tuple[int, int]:
        """Gaps and events, as a fit reads them. Both are 0 if it could not."""
        roles = _ROLES if self._pilot is None else self._pilot.truth.predictor.roles
        try:
            codes = self.data[roles.event]
            ended = events(
                codes[~absent] if (absent := is_missing(codes)).any() else codes, roles.event_value
            )
        except (KeyError, ValueError):  # A user's method may still know how to read such data.
            return 0, 0
        return len(ended), int(ended.sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        """For a user's method."""
        if self._pilot is not None:
            self._pilot.require_levels(self.data)
        return self.data

    def gaps(self, model: Model, oracle: bool = False) -> tuple[Gaps, Model]:
        """An oracle has only the terms with an effect. The model comes back with its ties settled."""
        key = oracle, model.is_marginal, model.frailty == "none"
        if key in self._gaps:
            self.reused += self._gaps[key][1]
        else:
            started = perf_counter()
            self._gaps[key] = self._read(model, oracle), perf_counter() - started
        gaps = self._gaps[key][0]
        return gaps, model.for_data(model.is_marginal and gaps.sample.has_ties)

    def _read(self, model: Model, oracle: bool) -> Gaps:
        slopes = [
            [each for each in self.cell.scenario.truths if each.is_slope and each.submodel == name]
            for name in SUBMODELS
        ]
        # A user's generator may leave holes in columns that an oracle never reads.
        is_plain = self.cell.scenario.generator is None and not self.cell.scenario.noise
        if oracle and (is_plain or self._pilot is not None):
            true = (np.flatnonzero([each.truth for each in own]) for own in slopes)
            return self.gaps(model)[0].with_slopes(*true)
        if self._pilot is not None:
            return self._pilot.gaps(self.data, model)
        incidence, latency = ([each.term for each in own if each.truth or not oracle] for own in slopes)
        encoding = Encoding.parse(self.data, incidence, latency, None, None, (), MOST_COLUMNS)
        return read_gaps(self.data, _ROLES, encoding, model)

    def unpenalized(self, model: Model, oracle: bool) -> fm.Fit:
        gaps, model = self.gaps(model, oracle)
        if (model, oracle) in self._fits:
            self.reused += self._fits[model, oracle][1]
        else:
            started = perf_counter()
            self._fits[model, oracle] = fit_of(analysed(gaps, model)), perf_counter() - started
        return self._fits[model, oracle][0]
