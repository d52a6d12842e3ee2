"""Threads and progress bars for compiled work.

Kernels release the GIL and run on plain Python threads. Numba's own thread pools are never
started, so forked and threaded callers are safe, and Ctrl-C is seen between chunks.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from palmformula._support.blas import on_one_blas_thread, single_threaded_blas

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_SECONDS_BEFORE_BAR = 2.0


@dataclass(frozen=True)
class Workers:
    """Runs tasks in order on a pool of threads, or on the calling thread if there is no pool."""

    pool: ThreadPoolExecutor | None = None
    progress: bool | None = False
    cores: int = 1

    def map(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task], label: str = ""
    ) -> list[_Result]:
        run: Callable[..., Iterable[_Result]] = map
        if self.pool is not None and len(tasks) > 1:
            run, function = self.pool.map, partial(on_one_blas_thread, function)
        return list(self.track(run(function, tasks), len(tasks), label))

    def in_waves(
        self, function: Callable[[_Task, "Workers"], _Result], tasks: Sequence[_Task]
    ) -> Iterator[_Result]:
        """Run short tasks that could use threads themselves, a wave at a time as they are needed.

        Side by side, their serial parts overlap too. A task that is left alone gets the pool.
        """
        for start in range(0, len(tasks), self.cores):
            first, *others = wave = tasks[start : start + self.cores]
            if others:
                yield from self.map(lambda task: function(task, Workers()), wave)
            else:
                yield function(first, self)

    def track(self, items: Iterable[_Result], total: int | None, label: str) -> Iterable[_Result]:
        """Show a bar while `items` is consumed: at once if asked for, else only on long work."""
        wanted = _someone_is_watching() if self.progress is None else self.progress
        if not (wanted and label):
            return items
        from tqdm import tqdm

        delay = 0.0 if self.progress else _SECONDS_BEFORE_BAR
        return tqdm(items, desc=label, total=total, delay=delay, leave=False)

    def serial(self) -> "Workers":
        return replace(self, pool=None, cores=1)


def count_cores(n_jobs: int | None) -> int:
    """Resolve `n_jobs` as joblib does, except that None means every core that we may use."""
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    import joblib

    return max(1, joblib.cpu_count() + 1 + (n_jobs or -1))


@contextmanager
def start_workers(n_jobs: int | None, progress: bool | None) -> Iterator[Workers]:
    cores = count_cores(n_jobs)
    pool = ThreadPoolExecutor(cores) if cores > 1 else None
    with single_threaded_blas():
        try:
            yield Workers(pool, progress, cores)
        finally:
            if pool is not None:
                pool.shutdown(cancel_futures=True)


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
