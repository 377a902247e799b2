"""Where tasks run: this process, local workers or a Dask cluster, all through joblib."""

import logging
import os
import platform
import signal
import threading
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from multiprocessing import resource_tracker
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool
from joblib.externals.loky.backend import resource_tracker as loky_tracker
from threadpoolctl import threadpool_limits

from simstudy.fit.replication import Record, Task
from simstudy.run.worker import STOP_SIGNALS, start_worker

# SLURM, Grid Engine, PBS, Torque and LSF. Not every site enforces the grant through the affinity mask.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
_DASK_PATIENCE_SECONDS = 600
# The threads of a Dask worker share the global random generators, which each call of own code seeds.
_ONE_AT_A_TIME = threading.Lock()


def granted_cpus() -> int:
    grants = (int(text) for name in _GRANTS if (text := os.environ.get(name, "")).isdecimal())
    return max(min(joblib.cpu_count(), next(grants, joblib.cpu_count())), 1)


@cache
def single_threaded() -> None:
    """Threads would oversubscribe the CPUs, and would let the last bits of a sum depend on their number."""
    threadpool_limits(1)


def _require_same_python(who: str, found: str, wanted: str) -> None:
    """Users' own code travels as bytecode, which crashes any other version."""
    if found.split(".")[:2] != wanted.split(".")[:2]:
        raise ValueError(
            f"{who} runs Python {found} and this command runs {wanted}. Use one version for both."
        )


def _work(number: int, task: Task, python: str) -> tuple[int, list[Record]]:
    _require_same_python("A worker that joined later", platform.python_version(), python)
    single_threaded()
    with _ONE_AT_A_TIME:
        return number, task.run()


@dataclass(frozen=True)
class Engine:
    options: dict[str, Any]
    #: What the engine raises when a worker dies.
    death: type[Exception] = BrokenProcessPool

    def run(self, tasks: Iterable[Task]) -> Generator[list[Record], None, None]:
        """Each task's records as they finish. The tasks in hand when a worker dies are retried one by one."""
        queue = enumerate(tasks)
        while True:
            in_hand: dict[int, Task] = {}
            try:
                yield from self._stream(queue, in_hand)
                return
            except self.death:
                for task in list(in_hand.values()):
                    yield self._alone(task)

    def _stream(self, queue: Iterable[tuple[int, Task]], in_hand: dict[int, Task]) -> Iterator[list[Record]]:
        python = platform.python_version()
        calls = (
            joblib.delayed(_work)(number, in_hand.setdefault(number, task), python) for number, task in queue
        )
        for number, records in joblib.Parallel(return_as="generator_unordered", **self.options)(calls):
            del in_hand[number]
            yield records

    def _alone(self, task: Task, last_try: bool = False) -> list[Record]:
        try:
            [records] = self._stream([(0, task)], {})
            return records
        except self.death:
            if last_try:
                return task.failed("crashed", "The worker process died each time that it ran this fit.")
            parts = (replace(task, methods=(method,)) for method in task.methods)
            return [record for part in parts for record in self._alone(part, last_try=True)]


@contextmanager
def open_engine(n_jobs: int, dask_address: str | None, isolate: bool) -> Iterator[Engine]:
    """With `isolate`, even one job runs in a worker, so that code that crashes cannot end the study."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")
        if dask_address is not None:
            with _dask(dask_address) as engine:
                yield engine
        elif n_jobs == 1 and not isolate:
            yield Engine({"n_jobs": 1})
        else:
            _start_trackers()
            start = {"initializer": start_worker, "initargs": (os.getpid(),)}
            with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
                # joblib starts no process for one job, so that is two workers with one batch between them.
                yield Engine({"n_jobs": max(n_jobs, 2), "pre_dispatch": 1 if n_jobs == 1 else "2 * n_jobs"})


def _start_trackers() -> None:
    """loky's helper processes ignore only SIGINT and SIGTERM. Started so, they outlive a hang-up too."""
    if hasattr(signal, "pthread_sigmask"):
        for tracker in (resource_tracker, loky_tracker):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
            try:
                tracker.ensure_running()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _dask(address: str) -> Iterator[Engine]:
    try:
        from distributed import Client, KilledWorker

        from simstudy.run.dask_backend import DaskBackend
    except ImportError:
        raise ValueError(
            "dask.address needs Dask. Install simstudy with its extra: simstudy[dask]."
        ) from None
    # They log a traceback for every task in flight when a connection breaks; one error below says it all.
    for name in ("distributed.client", "distributed.batched", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise ValueError(f"dask.address={address}: no scheduler answers there ({error}).") from error
    with client:
        if not client.nthreads():
            warnings.warn(
                f"The Dask scheduler at {address} has no workers yet. Waiting for one.", stacklevel=1
            )
        try:
            client.wait_for_workers(1, timeout=_DASK_PATIENCE_SECONDS)
            for worker, found in client.run(platform.python_version).items():
                _require_same_python(f"The worker {worker}", found, platform.python_version())
            for worker, found in client.run(version, "simstudy", on_error="return").items():
                if found != version("simstudy"):
                    raise ValueError(
                        f"The worker {worker} needs simstudy {version('simstudy')}, but says: {found}"
                    )
            with joblib.parallel_config(DaskBackend(client=client)):
                yield Engine({"n_jobs": -1}, KilledWorker)
        except Exception as error:  # A lost connection shows as any of several errors.
            raise ValueError(f"The run on dask.address={address} stopped: {error}") from error
