"""One replication from its random stream to its records: all that a worker does."""

import warnings
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import pandas as pd

from simstudy.fit.cell import Cell
from simstudy.fit.methods import Method
from simstudy.fit.outcome import Outcome, failure, read_outcome
from simstudy.fit.trial import Trial
from simstudy.generate.pilot import Pilot
from simstudy.generate.weibull import simulate
from simstudy.own_code import OwnCode


class Record(NamedTuple):
    """One method on one replication."""

    cell: Cell
    replication: int
    method: str
    definition: str
    outcome: Outcome
    seconds: float
    gaps: int
    events: int


@dataclass(frozen=True, eq=False)
class Task:
    cell: Cell
    #: From 1.
    replication: int
    methods: tuple[Method, ...]
    generator: OwnCode | Pilot | None

    def data(self) -> pd.DataFrame:
        scenario = self.cell.scenario
        rng = scenario.stream(self.cell.seed, self.replication)
        if self.generator is None:
            return simulate(scenario, rng)
        if isinstance(self.generator, Pilot):
            return self.generator.simulate(scenario, rng)
        stream = scenario.stream(self.cell.seed, self.replication, purpose=2)
        data = self.generator.call(scenario, rng, stream=stream, offered={}, options=scenario.parameters)
        if not isinstance(data, pd.DataFrame):
            raise ValueError(f"A generator must return a DataFrame, not a {type(data).__name__}.")
        return data

    def trial(self) -> Trial:
        return Trial(
            self.cell,
            self.replication,
            self.data(),
            self.generator if isinstance(self.generator, Pilot) else None,
        )

    def run(self) -> list[Record]:
        """Whatever a generator or a method raises becomes a record. Statuses say what warnings would."""
        with warnings.catch_warnings(action="ignore"):
            try:
                size = (trial := self.trial()).size
            except (Exception, SystemExit) as error:
                return self.failed("error", f"In the generator: {_describe(error)}")
            return [self._record(method, *_attempt(method, trial), *size) for method in self.methods]

    def failed(self, status: str, message: str) -> list[Record]:
        outcome = failure(self.cell.scenario, status, message)
        return [self._record(method, outcome, float("nan"), 0, 0) for method in self.methods]

    def _record(self, method: Method, outcome: Outcome, seconds: float, gaps: int, events: int) -> Record:
        return Record(
            self.cell, self.replication, method.name, method.definition, outcome, seconds, gaps, events
        )


def _attempt(method: Method, trial: Trial) -> tuple[Outcome, float]:
    started = perf_counter() + trial.reused
    try:
        outcome = read_outcome(method.apply(trial), trial.cell.scenario)
    except (Exception, SystemExit) as error:
        outcome = failure(trial.cell.scenario, "error", _describe(error))
    return outcome, perf_counter() + trial.reused - started


def _describe(error: BaseException) -> str:
    # Parquet refuses text that is not valid UTF-8, such as an undecodable file name in a message.
    return f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
