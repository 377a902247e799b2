"""What one run was asked to compute. A store's plans together say what it should hold."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from fmcure_core.shared import Ints
from simstudy.fit.cell import Cell, FitSettings
from simstudy.generate.scenario import Scenario
from simstudy.identity import digest


@dataclass(frozen=True, eq=False)
class Plan:
    cells: dict[str, Cell]
    #: By cell key.
    replications: dict[str, int]
    #: By name: the definition, and a user's method's callable and options.
    methods: dict[str, dict[str, Any]]
    #: Fingerprints of users' generators, by reference.
    generators: dict[str, str]
    shards: int
    #: Resolved, without the settings that say only where and how fast to run.
    config: dict[str, Any]
    command: str
    versions: dict[str, str]
    created: str = ""
    #: The store format that it was first written in, which tells the release. None for this one.
    written_as: int | None = None
    #: The definition of each measure, by name.
    measures: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The same for every shard and every resumption of one command."""
        return digest(self.to_json() | {"created": None, "written_as": self.is_from_earlier_release})

    @property
    def is_from_earlier_release(self) -> bool:
        return self.written_as in (1, 2)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"cells": {key: asdict(cell) for key, cell in self.cells.items()}}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Plan":
        cells = {
            key: Cell(
                Scenario(**cell["scenario"]), cell["seed"], FitSettings(**cell["fit"]), cell.get("name")
            )
            for key, cell in content["cells"].items()
        }
        if (
            any(key != cell.key for key, cell in cells.items())
            or cells.keys() != content["replications"].keys()
        ):
            raise ValueError("its settings do not match their keys")
        return replace(cls(**content), cells=cells)

    def covers(self, other: "Plan") -> bool:
        enough = all(self.replications.get(key, 0) >= count for key, count in other.replications.items())
        return enough and other.methods.keys() <= self.methods.keys()

    def deal(self) -> Iterator[tuple[str, Ints]]:
        """Cell keys, dearest first, each with the shard of every replication.

        Replications go round the shards in turn, so every shard gets the same share of every cell.
        """
        dealt = 0
        for key in sorted(self.cells, key=lambda key: (-_cost(self.cells[key]), key)):
            yield key, (dealt + np.arange(self.replications[key])) % self.shards
            dealt += self.replications[key]


def _cost(cell: Cell) -> float:
    scenario = cell.scenario
    return (scenario.m + 300) * (len(scenario.truths) + 32) * (5 if cell.fit.frailty == "ar1" else 1)
