"""Fills a store with a million made-up fits: one real replication of each paper scenario, plus noise."""

import sys
from pathlib import Path

import numpy as np

from simstudy.config.compose import Command
from simstudy.config.study import build
from simstudy.fit.replication import Task
from simstudy.store.folder import Store
from simstudy.store.parquet import tabulate

REPLICATIONS = 18_200
#: About what two workers finish between two checkpoints.
PER_FILE = 910


def fill(out: Path, replications: int = REPLICATIONS, per_file: int = PER_FILE) -> None:
    [job] = Command.parse(("study=paper", f"replications={replications}"), False, None).jobs()
    study, store, rng = build(job), Store(out, writing=True), np.random.default_rng(0)
    store.announce([study.plan])
    for cell in study.plan.cells.values():
        real = list(Task(cell, 1, study.methods, None).records(lambda method: None))
        for first in range(1, replications, per_file):
            records = [
                record._replace(
                    replication=replication,
                    outcome=record.outcome._replace(
                        values=record.outcome.values * rng.normal(1.0, 0.05, record.outcome.values.shape)
                    ),
                )
                for replication in range(first, first + per_file)
                for record in real
            ]
            store.add(tabulate(records))


if __name__ == "__main__":
    fill(Path(sys.argv[1]))
