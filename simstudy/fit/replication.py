"""One replication from its random stream to its records: all that a worker does."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import fmcure_core as fm
from fmcure_core.shared import CODES, cautions_so_far
from simstudy.fit.cell import Cell
from simstudy.fit.data_set import DataSet
from simstudy.fit.methods import Method
from simstudy.fit.outcome import Outcome, failure, read_outcome
from simstudy.fit.own_measures import FitMeasure
from simstudy.generate.generators import generator_of
from simstudy.generate.pilot import Pilot
from simstudy.user_code.python_code import OwnCode

_MOST_WARNINGS, _LONGEST_WARNING = 10, 300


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
    #: Any of: "warnings"; "measures", by definition; and the "limit" that a timeout passed.
    extras: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Task:
    cell: Cell
    #: From 1.
    replication: int
    methods: tuple[Method, ...]
    #: The user's generator or the pilot, if the scenario has one.
    source: OwnCode | Pilot | None
    measures: tuple[FitMeasure, ...] = ()
    #: In seconds, for each fit.
    time_limit: float | None = None

    @property
    def own_code(self) -> list[OwnCode]:
        every = (self.source, *(each.code for each in self.methods), *(each.code for each in self.measures))
        return [each for each in every if isinstance(each, OwnCode)]

    def data_set(self) -> DataSet:
        generator = generator_of(self.cell.scenario, self.source)
        return DataSet(
            self.cell, self.replication, generator.data(self.cell.seed, self.replication), generator
        )

    def records(self, starting: Callable[[Method | None], None]) -> Iterator[Record]:
        """Yields a record for each method, whatever it raises. `starting` gets None for the generator."""
        starting(None)
        try:
            with warnings.catch_warnings(action="ignore"):
                size = (data_set := self.data_set()).generator.size(data_set.data)
        except (Exception, SystemExit) as error:
            yield from self.failed("error", f"In the generator: {_describe(error)}")
            return
        for method in self.methods:
            starting(method)
            outcome, seconds, extras = self._attempt(method, data_set)
            yield Record(
                self.cell, self.replication, method.name, method.definition, outcome, seconds, *size, extras
            )

    def failed(self, status: str, message: str, **extras: Any) -> list[Record]:
        outcome = failure(self.cell.scenario, status, message)
        return [
            Record(
                self.cell,
                self.replication,
                method.name,
                method.definition,
                outcome,
                float("nan"),
                0,
                0,
                extras,
            )
            for method in self.methods
        ]

    def _attempt(self, method: Method, data_set: DataSet) -> tuple[Outcome, float, dict[str, Any]]:
        started, result, said = perf_counter() + data_set.reused, None, []
        measures: dict[str, dict[str, float] | None] = {}
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                outcome = read_outcome(result := method.apply(data_set), self.cell.scenario)
            except (Exception, SystemExit) as error:
                outcome = failure(self.cell.scenario, "error", _describe(error))
            seconds = perf_counter() + data_set.reused - started
            for measure in (each for each in self.measures if each.applies_to(result, outcome)):
                try:
                    measures[measure.definition] = measure.take(result, data_set)
                except (Exception, SystemExit) as error:
                    measures[measure.definition] = None
                    said.append(f"The measure {measure.name} failed. {_describe(error)}")
        if method.built_in is None:
            said += [_warning_text(each.message) for each in caught or ()]
        elif isinstance(result, fm.Fit | fm.Selection | fm.Averaged) and (outcome.counts or measures):
            notes = (e for e in cautions_so_far(result) if e.code not in data_set.generator.answered_cautions)
            said += [_meaning(note) for note in notes if CODES[note.code].warning]
        texts = [text[:_LONGEST_WARNING] for text in dict.fromkeys(said)][:_MOST_WARNINGS]
        return (
            outcome,
            seconds,
            {name: each for name, each in (("warnings", texts), ("measures", measures)) if each},
        )


def _meaning(caution: fm.Caution) -> str:
    """Without its details, which differ from fit to fit and may quote a pilot's patient."""
    return f"{CODES[caution.code].meaning} [{caution.code}]"


def _warning_text(warning: Any) -> str:
    if warning.args and isinstance(warning.args[0], fm.Caution):
        return _meaning(warning.args[0])
    return _describe(warning)


def _describe(error: BaseException) -> str:
    # Parquet refuses text that is not valid UTF-8, such as an undecodable file name in a message.
    return f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
