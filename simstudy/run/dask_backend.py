"""joblib's Dask backend, mended for clusters whose workers come, go and die."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from joblib._dask import DaskDistributedBackend

# joblib fixes at the start how many tasks it keeps in flight, and workers may join later.
_FEWEST_THREADS_ASSUMED = 128


class DaskBackend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        """Never 1, at which joblib would leave the cluster idle and compute in this process."""
        return max(sum(self.client.nthreads().values()), _FEWEST_THREADS_ASSUMED)

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Any]:
        """joblib's own calls back only on success, and so waits for ever on a task that killed its worker."""

        def report_failure(done: Future[Any]) -> None:
            if (error := done.exception()) is not None:
                callback(error)

        future = super().submit(func, callback)
        future.add_done_callback(report_failure)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, BaseException):
            raise out
        return super().retrieve_result_callback(out)

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """Tasks left running could kill the workers of those that are retried."""
        super().abort_everything(ensure_ready)
        self.client.loop.add_callback(self.client.cancel, list(self._results), asynchronous=True)
