"""One replication's data, with the unpenalized fits that its methods share."""

from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import Gaps, Model, fit_gaps
from simstudy.fit.cell import Cell
from simstudy.generate.base import Generator, Structure
from simstudy.user_code.calling import STUDYS_GENERATOR, holding
from simstudy.user_code.python_code import OwnCode


class DataSet:
    def __init__(self, cell: Cell, replication: int, data: pd.DataFrame, generator: Generator) -> None:
        self.cell, self.replication, self.data, self.generator = cell, replication, data, generator
        #: Seconds that reusing fits has saved so far. A method's time includes them.
        self.reused = 0.0
        self._fits: dict[tuple[Structure, bool], tuple[fm.Fit, float]] = {}
        self._gaps: dict[tuple[object, ...], tuple[Gaps, float]] = {}

    @cached_property
    def table(self) -> pd.DataFrame:
        """For a user's method."""
        self.generator.require_fit_for_own_methods(self.data)
        return self.data

    def call(
        self, code: OwnCode, *arguments: object, purposes: tuple[int, int], options: dict[str, Any]
    ) -> Any:
        """Calls a user's function, with one stream as its `rng` and another to seed the global generators."""
        scenario = self.cell.scenario
        rng, stream = (scenario.stream(self.cell.seed, self.replication, each) for each in purposes)
        with holding(STUDYS_GENERATOR, {scenario.generator: self.generator.source}):
            return code.call(
                *arguments, stream=stream, offered={"scenario": scenario, "rng": rng}, options=options
            )

    def gaps(self, structure: Structure, oracle: bool = False) -> tuple[Gaps, Model]:
        """An oracle has only the terms with an effect. The model comes back as the data settles it."""
        model = structure.model
        key = oracle, model.is_marginal, model.frailty == "none", model.is_smooth, *structure[1:]
        if key in self._gaps:
            self.reused += self._gaps[key][1]
        else:
            started = perf_counter()
            self._gaps[key] = self._read(structure, oracle), perf_counter() - started
        if (gaps := self._gaps[key][0]).roles.death is None:
            free = tuple(name for name in model.loadings.free if name != "death")
            model = replace(model, loadings=replace(model.loadings, death=1.0, free=free))
        return gaps, gaps.settled(model)

    def _read(self, structure: Structure, oracle: bool) -> Gaps:
        if not oracle or not self.generator.oracle_drops_terms:
            return self.generator.gaps(self.data, structure, oracle)
        gaps = self.gaps(structure)[0]
        return gaps.with_slopes(
            {
                name: np.flatnonzero([each.truth for each in self.generator.slopes(name)])
                for name in gaps.sample.names
            }
        )

    def unpenalized(self, structure: Structure, oracle: bool) -> fm.Fit:
        gaps, model = self.gaps(structure, oracle)
        if (key := (structure._replace(model=model), oracle)) in self._fits:
            self.reused += self._fits[key][1]
        else:
            started = perf_counter()
            self._fits[key] = fit_gaps(gaps, model), perf_counter() - started
        return self._fits[key][0]
