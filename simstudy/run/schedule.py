"""Which replications a run still has to compute."""

from collections import defaultdict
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
        taken = defaultdict[tuple[str, str], list[tuple[set[str], Bools]]](list)
        for study in studies:
            measures = {each.definition for each in study.measures}
            for key, shards in study.plan.deal():
                own, rows = shards == study.shard, []
                for method in study.methods:
                    lacking = contents.fits[key][method.name].lacking(measures, study.time_limit)
                    self.already_stored += int((own & ~lacking[: len(own)]).sum())
                    for with_measures, earlier in taken[key, method.name]:
                        if measures <= with_measures:
                            lacking[: len(earlier)] &= ~earlier
                    rows.append(own & lacking[: len(own)])
                    taken[key, method.name].append((measures, rows[-1]))
                self._missing.append((study, study.plan.cells[key], np.array(rows)))
        self.fits = sum(int(missing.sum()) for *_, missing in self._missing)
        self.tasks = sum(int(missing.any(axis=0).sum()) for *_, missing in self._missing)

    def __iter__(self) -> Iterator[Task]:
        for study, cell, missing in self._missing:
            for index in np.flatnonzero(missing.any(axis=0)).tolist():
                yield study.task(cell, index + 1, tuple(compress(study.methods, missing[:, index])))
