"""A checked study, ready to run."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from simstudy.fit.cell import Cell
from simstudy.fit.methods import Method
from simstudy.fit.own_measures import FitMeasure
from simstudy.fit.replication import Task
from simstudy.generate.pilot import Pilot
from simstudy.run.precision import Precision
from simstudy.store.plan import Plan
from simstudy.user_code.python_code import OwnCode


class Venue(NamedTuple):
    """Where a study runs. None of it changes a result."""

    out: Path
    #: None for every CPU granted.
    n_jobs: int | None
    dask_address: str | None


@dataclass(frozen=True, eq=False)
class Study:
    plan: Plan
    methods: tuple[Method, ...]
    generators: dict[str, OwnCode | Pilot]
    shard: int
    precision: Precision | None
    venue: Venue
    measures: tuple[FitMeasure, ...] = ()
    time_limit: float | None = None

    @property
    def own_code(self) -> list[OwnCode]:
        every = (
            *self.generators.values(),
            *(each.code for each in self.methods),
            *(each.code for each in self.measures),
        )
        return [each for each in every if isinstance(each, OwnCode)]

    def task(self, cell: Cell, replication: int, methods: tuple[Method, ...]) -> Task:
        source = self.generators.get(cell.scenario.generator or "")
        return Task(cell, replication, methods, source, self.measures, self.time_limit)
