"""Where tasks run: this process, local workers or a Dask cluster, all through joblib."""

import logging
import os
import platform
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool
from joblib.externals.loky.backend import resource_tracker as loky_tracker
from threadpoolctl import threadpool_limits

from simstudy.fit.methods import Method
from simstudy.fit.replication import Record, Task
from simstudy.run import running
from simstudy.run.signals import Interrupted
from simstudy.run.time_limit import CRASHED, end_process, records_in_time
from simstudy.run.worker import STOP_SIGNALS, start_worker

# SLURM, Grid Engine, PBS, Torque and LSF. Not every site enforces the grant through the affinity mask.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
_DASK_PATIENCE_SECONDS, _DASK_WATCH_SECONDS = 600, 5
# The threads of a Dask worker share the global random generators, which each call of own code seeds.
_ONE_AT_A_TIME = threading.Lock()
_pool = 0


def renew_workers() -> None:
    """Gives the next run new local workers. Kept ones have an earlier study's imports and working folder."""
    global _pool
    _pool += 1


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


def _work(number: int, task: Task, python: str, folder: Path | None) -> tuple[int, list[Record]]:
    _require_same_python("A worker that joined later", platform.python_version(), python)
    single_threaded()

    def starting(method: Method | None) -> None:
        what = "the generator" if method is None else method.name
        running.note(
            folder, f"{what}, in replication {task.replication} of scenario {task.cell.name or task.cell.key}"
        )

    with _ONE_AT_A_TIME:
        records = list(records_in_time(task, starting) if task.time_limit else task.records(starting))
        running.note(folder, "")
    return number, records


@dataclass(frozen=True)
class Engine:
    options: dict[str, Any]
    #: What the engine raises when a worker dies.
    death: type[Exception] = BrokenProcessPool
    #: Where local workers note what they are running.
    folder: Path | None = None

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
            joblib.delayed(_work)(number, in_hand.setdefault(number, task), python, self.folder)
            for number, task in queue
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
                return task.failed("crashed", CRASHED)
            parts = (replace(task, methods=(method,)) for method in task.methods)
            return [record for part in parts for record in self._alone(part, last_try=True)]


@contextmanager
def open_engine(n_jobs: int, dask_address: str | None, isolate: bool) -> Iterator[Engine]:
    """With `isolate`, even one job runs in a worker, so that code that crashes cannot end the study."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")
        with _local(n_jobs, isolate) if dask_address is None else _dask(dask_address) as engine:
            yield engine


@contextmanager
def _naming_on_stop(notes: Callable[[], Iterable[str]]) -> Iterator[None]:
    try:
        yield
    except (Interrupted, KeyboardInterrupt):
        with suppress(Exception):  # The terminal or the cluster may be gone.
            print(running.describe(notes()), file=sys.stderr, flush=True)
        raise


@contextmanager
def _local(n_jobs: int, isolate: bool) -> Iterator[Engine]:
    with TemporaryDirectory(prefix="simstudy-", ignore_cleanup_errors=True) as name, ExitStack() as stack:
        options: dict[str, Any] = {"n_jobs": 1}
        stack.callback(end_process)
        if n_jobs > 1 or isolate:
            _start_trackers()
            start = {"initializer": start_worker, "initargs": (os.getpid(), _pool)}
            stack.enter_context(joblib.parallel_config("loky", inner_max_num_threads=1, **start))
            # joblib starts no process for one job, so that is two workers with one batch between them.
            options = {"n_jobs": max(n_jobs, 2), "pre_dispatch": 1 if n_jobs == 1 else "2 * n_jobs"}
        with _naming_on_stop(lambda: running.notes_in(Path(name))):
            yield Engine(options, folder=Path(name))


@contextmanager
def _quiet_connections() -> Iterator[None]:
    """Silences the traceback that Dask logs for every task in flight when a connection breaks."""
    names = ("distributed.client", "distributed.batched", "tornado.application", "asyncio")
    with ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def _telling_of_no_workers(client: Any, address: str) -> Iterator[None]:
    def watch() -> None:
        had_workers = True
        with suppress(Exception):  # The run itself reports a lost scheduler.
            while not ended.wait(_DASK_WATCH_SECONDS):
                if had_workers > (had_workers := bool(client.nthreads())):
                    print(
                        f"\nThe Dask scheduler at {address} has no workers left. Waiting for one.",
                        file=sys.stderr,
                        flush=True,
                    )

    ended = threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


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
    try:
        with _quiet_connections():
            client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise ValueError(f"dask.address={address}: no scheduler answers there ({error}).") from error

    def in_hand() -> Iterable[str]:
        asked = partial(client._run, running.in_hand)
        return client.sync(asked, callback_timeout=_DASK_WATCH_SECONDS).values()

    with _quiet_connections(), client:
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
            with (
                joblib.parallel_config(DaskBackend(client=client)),
                _telling_of_no_workers(client, address),
                _naming_on_stop(in_hand),
            ):
                yield Engine({"n_jobs": -1}, KilledWorker)
        except Exception as error:  # A lost connection shows as any of several errors.
            raise ValueError(f"The run on dask.address={address} stopped: {error}") from error
