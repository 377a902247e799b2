"""Computes what a store lacks."""

import sys
import warnings
from contextlib import closing
from dataclasses import replace

from tqdm import tqdm

from simstudy.run.audit import require_same_results
from simstudy.run.checkpoint import Checkpoints
from simstudy.run.engines import granted_cpus, open_engine
from simstudy.run.schedule import Schedule
from simstudy.run.signals import saving_on_signals
from simstudy.run.study import Study
from simstudy.store.contents import Contents, read
from simstudy.store.folder import Store
from simstudy.summarise.labels import varying


def run(studies: list[Study]) -> None:
    """The studies share one venue, and so one pool of workers."""
    store = Store(studies[0].venue.out, writing=True)
    first_round = True
    while studies:
        if first_round:
            store.require_same_definitions([*store.plans().values(), *(study.plan for study in studies)])
            require_same_results(studies, store)
        store.announce([study.plan for study in studies])
        for code in {code.fingerprint: code for study in studies for code in study.own_code}.values():
            store.keep_code(code)
        contents = read(store, values=False)
        schedule = Schedule(studies, contents)
        if first_round:
            _mention_others(studies, contents)
        print(
            f"{schedule.fits:,} fits to compute, {schedule.already_stored:,} already stored.", file=sys.stderr
        )
        if schedule.fits:
            _compute(schedule, studies, store)
        studies, first_round = _next_round(studies, store), False


def _compute(schedule: Schedule, studies: list[Study], store: Store) -> None:
    venue = studies[0].venue
    n_jobs = min(venue.n_jobs or granted_cpus(), schedule.tasks)
    checkpoints, is_watched = Checkpoints(store), sys.stderr.isatty() or "ipykernel" in sys.modules
    with (
        saving_on_signals(checkpoints.save, checkpoints.close),
        open_engine(n_jobs, venue.dask_address, any(study.own_code for study in studies)) as engine,
        closing(engine.run(schedule)) as results,
        tqdm(total=schedule.fits, unit="fit", smoothing=0.05, mininterval=0.2 if is_watched else 30) as bar,
    ):
        for records in results:
            checkpoints.add(records)
            bar.update(len(records))


def _next_round(studies: list[Study], store: Store) -> list[Study]:
    """The studies that have not reached their precision, with more replications."""
    extended, contents = [], None
    for study in studies:
        if (precision := study.precision) is None:
            continue
        contents = contents or read(store)
        plan = precision.extend(study.plan, contents)
        if plan.replications != study.plan.replications:
            extended.append(replace(study, plan=plan))
        elif short := [
            error for error in precision.reached(plan, contents).values() if error > precision.mcse
        ]:
            warnings.warn(
                f"{len(short)} of {len(plan.cells)} scenarios stopped at "
                f"precision.cap={precision.cap} with the "
                f"Monte Carlo error of {precision.measure} up to {max(short):.3g}, above {precision.mcse:g}.",
                stacklevel=1,
            )
    return extended


def _mention_others(studies: list[Study], contents: Contents) -> None:
    own = {key for study in studies for key in study.plan.cells}
    if others := [cell for cell in contents.cells if cell.key not in own]:
        print(
            f"{studies[0].venue.out} also holds {len(others)} other scenario(s). Nothing is pooled: "
            "the tables "
            f"keep them apart by {', '.join(varying(contents.cells))}.",
            file=sys.stderr,
        )
