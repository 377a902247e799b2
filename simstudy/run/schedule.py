"""Which replications a run still has to compute."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from fmcure_core.shared import Bools
from simstudy.fit.cell import Cell
from simstudy.fit.replication import Task
from simstudy.run.study import Study
from simstudy.store.contents import Contents


class Schedule:
    """The studies' own shards of what is missing, each fit once, dearest cells first."""

    def __init__(self, studies: list[Study], contents: Contents) -> None:
        #: Methods by replications, for each study and cell.
        self._missing: list[tuple[Study, Cell, Bools]] = []
        self.already_stored = 0
        taken = {(key, name): fits.done for key, each in contents.fits.items() for name, fits in each.items()}
        for study in studies:
            for key, shards in study.plan.deal():
                own, names = shards == study.shard, [method.name for method in study.methods]
                missing = np.array([own & ~taken[key, name][: len(own)] for name in names])
                for name in names:
                    self.already_stored += int((own & contents.fits[key][name].done[: len(own)]).sum())
                    taken[key, name][: len(own)] |= own
                self._missing.append((study, study.plan.cells[key], missing))
        self.fits = sum(int(missing.sum()) for *_, missing in self._missing)
        self.tasks = sum(int(missing.any(axis=0).sum()) for *_, missing in self._missing)

    def __iter__(self) -> Iterator[Task]:
        for study, cell, missing in self._missing:
            generator = study.generators.get(cell.scenario.generator or "")
            for index in np.flatnonzero(missing.any(axis=0)).tolist():
                yield Task(cell, index + 1, tuple(compress(study.methods, missing[:, index])), generator)
