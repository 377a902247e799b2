"""Running a command's jobs, here or through a Hydra launcher, and reporting once at the end."""

import multiprocessing
import os
import pickle
import signal
import sys
import time
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from fmcure_core.shared import plain_messages
from simstudy.cli.show import show_report
from simstudy.config.compose import Command, Job
from simstudy.config.study import build
from simstudy.run.engines import granted_cpus
from simstudy.run.runner import run
from simstudy.run.signals import Interrupted, saving_on_signals
from simstudy.run.study import Study, Venue
from simstudy.run.worker import die_with
from simstudy.store.commands import pasteable
from simstudy.store.folder import Store

_SECONDS_TO_SAVE = 2.0


def run_command(command: Command) -> None:
    jobs = command.jobs()
    studies = [build(job) for job in jobs]
    venues: dict[Venue, list[Study]] = {}
    for study in studies:
        venues.setdefault(study.venue, []).append(study)
    folders = list(dict.fromkeys(venue.out for venue in venues))
    try:
        if command.launching.needs_hydra:
            _launch(command, jobs, venues)
        else:
            for together in venues.values():
                run(together)
        if studies[0].plan.shards > 1 and not command.multirun:
            report = pasteable(["simstudy", "report", str(folders[0])])
            print(f"Shard {studies[0].shard} is done. When all are, run: {report}")
            return
        for folder in folders:
            show_report(folder)
    except (Interrupted, KeyboardInterrupt) as stop:
        number = stop.number if isinstance(stop, Interrupted) else signal.SIGINT
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print(
                f"\nStopped by {signal.Signals(number).name}. Finished fits are saved in {folders[0]}. "
                "Run the same command again to go on.",
                file=sys.stderr,
                flush=True,
            )
        raise SystemExit(128 + number) from None


def _launch(command: Command, jobs: list[Job], venues: dict[Venue, list[Study]]) -> None:
    uses_joblib = command.launching.uses_joblib
    if uses_joblib and any(venue.n_jobs not in (None, 1) for venue in venues):
        raise ValueError(
            "n_jobs would oversubscribe under hydra/launcher=joblib. Set hydra.launcher.n_jobs instead."
        )
    # Recorded here, so that `status` knows of jobs that never start.
    for venue, studies in venues.items():
        Store(venue.out, writing=True).announce([study.plan for study in studies])
    out = next(iter(venues)).out
    # Every job is sent the whole list, whose entries differ little.
    task = partial(_launched_job, zlib.compress(pickle.dumps(jobs)), os.getpid() if uses_joblib else None)
    try:
        with saving_on_signals(_let_children_save):
            command.launch(task, out / "launcher", granted_cpus())
    except (RuntimeError, SystemExit) as error:
        lines = [line for line in str(error).splitlines() if line.strip("- ")] or [type(error).__name__]
        if refusal := next((line for line in lines if line.startswith("sbatch: error")), None):
            raise ValueError(
                f"SLURM refused the jobs ({refusal}). If they are more than it takes at once, "
                "hydra.sweeper.max_batch_size=N sends N at a time. Finished fits are saved."
            ) from error
        raise ValueError(
            f"The launcher or one of its jobs failed: {lines[0]} Logs are in {out / 'launcher'}. "
            "Finished fits are saved; run the same command again to go on."
        ) from error


def _let_children_save() -> None:
    """joblib's launcher kills its workers as soon as this process stops."""
    if children := multiprocessing.active_children():
        for child in children:
            child.terminate()
        time.sleep(_SECONDS_TO_SAVE)


def _launched_job(jobs: bytes, launcher: int | None, config: DictConfig) -> None:
    """`launcher` is the process of joblib's launcher. `config` would be resolved anew, so it is not used."""
    study = build(pickle.loads(zlib.decompress(jobs))[HydraConfig.get().job.num])
    if launcher is not None:
        study = replace(study, venue=study.venue._replace(n_jobs=1))
        if os.getpid() != launcher:
            die_with(launcher)
    with plain_messages():
        run([study])
