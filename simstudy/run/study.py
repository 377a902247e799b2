"""A checked study, ready to run."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from simstudy.fit.methods import Method
from simstudy.generate.pilot import Pilot
from simstudy.own_code import OwnCode
from simstudy.run.precision import Precision
from simstudy.store.plan import Plan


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

    @property
    def has_own_code(self) -> bool:
        return any(
            isinstance(each, OwnCode) for each in (*self.generators.values(), *(m.code for m in self.methods))
        )
