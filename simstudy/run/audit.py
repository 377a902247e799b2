"""Whether fits that an earlier release stored can be pooled with this one's.

The first took ties as Breslow's and missed ties that rounding broke. The first two fitted a generator's
pieces of a gap as gaps, ignored a method's `converged` and `df`, and ran R in the user's locale. None of that
touches the built-in generator and methods. With a user's own code only the data can tell, so one fit is made
again.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simstudy.fit.outcome import STATUSES, VALUES
from simstudy.fit.replication import Task
from simstudy.run.engines import open_engine
from simstudy.run.study import Study
from simstudy.store.commands import pasteable
from simstudy.store.contents import Contents, read
from simstudy.store.folder import Store

# Above the quadrature's error, and far below what a change of likelihood does.
_SAME_WITHIN = 1e-3


def require_same_results(studies: list[Study], store: Store) -> None:
    old = [plan for plan in store.plans().values() if plan.is_from_earlier_release]
    if not old or not any(study.own_code for study in studies):
        return
    contents = read(store)
    counts: dict[tuple[str, str], int] = {}
    for plan in old:
        for key, count in plan.replications.items():
            counts |= {(key, name): max(count, counts.get((key, name), 0)) for name in plan.methods}
    if not (tasks := [task for study in studies for task in _samples(study, contents, counts)]):
        return
    with open_engine(1, None, isolate=True) as engine:
        for [record] in engine.run(tasks):
            fits, index = contents.fits[record.cell.key][record.method], record.replication - 1
            before = np.column_stack([fits.values[name][index] for name in VALUES])
            now = record.outcome.values
            differs = np.abs(now - before) > _SAME_WITHIN * np.maximum(np.abs(before), 1.0)
            is_same = record.outcome.status == STATUSES[fits.status[index]] and not differs.any()
            if not is_same and record.outcome.status != "timeout":
                method = f"--method={record.method}"
                raise ValueError(
                    f"{store.out} holds fits of {record.method!r} from an earlier release, whose results on "
                    "this data have since been corrected, as for tied times. The two are never pooled. Use "
                    "another "
                    f"out, or first run: {pasteable(['simstudy', 'discard', str(store.out), method])}"
                )


def _samples(study: Study, contents: Contents, counts: dict[tuple[str, str], int]) -> Iterator[Task]:
    """For each cell and method that is to be extended, the old replication with the most ties."""
    for key, cell in study.plan.cells.items():
        generator, wanted = study.generators.get(cell.scenario.generator or ""), study.plan.replications[key]
        task, ties = replace(study.task(cell, 1, ()), measures=()), dict[int, int]()
        for method in study.methods:
            if (key, method.name) not in counts or (generator is None and method.code is None):
                continue
            fits = contents.fits[key][method.name]
            old = np.flatnonzero(fits.done[: counts[key, method.name]]) + 1
            if len(old) and fits.done[:wanted].sum() < wanted:
                ties |= {
                    n: _ties(replace(task, replication=n)) if generator else 0
                    for n in old.tolist()
                    if n not in ties
                }
                yield replace(
                    task,
                    replication=max(old.tolist(), key=lambda n: (ties[n], fits.counted[n - 1])),
                    methods=(method,),
                )


def _ties(task: Task) -> int:
    try:
        with warnings.catch_warnings(action="ignore"):
            data = task.data_set().data
            times = np.log(data.loc[data["event"] == 1, "gap"].to_numpy(float)).round(6)
    except (Exception, SystemExit):  # Such data is the concern of whichever method takes it.
        return 0
    return len(times) - len(np.unique(times))
