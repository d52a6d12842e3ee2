"""Holding BLAS to one thread while we work, so that its threads do not fight ours.

A limit belongs to the process (OpenBLAS with its own threads) or to the thread that set it (MKL,
OpenMP). Since threadpoolctl 3.8, a limit of the first kind also obeys only the first thread that
set it, for as long as that thread lives. So those are set and restored on threads that end at
once, and whatever that leaves unlimited is set and restored by each thread for itself.

Libraries that threadpoolctl cannot limit, such as Apple's Accelerate, are left as they are.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that it is found)
from threadpoolctl import LibController, ThreadpoolController

_Result = TypeVar("_Result")
_Counts = dict[LibController, int]


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS for the calling thread. Uses may overlap, and may finish in any order."""
    user, own = object(), _Counts()
    try:
        _PROCESS.enter(user)
        _limit(own)
        yield
    finally:
        _restore(own)
        _PROCESS.leave(user)


def on_one_blas_thread(function: Callable[..., _Result], *arguments: Any) -> _Result:
    with single_threaded_blas():
        return function(*arguments)


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _unlimited() -> _Counts:
    return {each: count for each in _libraries() if (count := each.num_threads or 1) > 1}


def _limit(before: _Counts) -> None:
    """Limit what this thread can, and note the counts that were changed."""
    for library, count in _unlimited().items():
        library.set_num_threads(1)
        if library.num_threads == 1:
            before.setdefault(library, count)


def _restore(before: _Counts) -> None:
    while before:
        library, count = before.popitem()
        library.set_num_threads(count)


class _ProcessLimits:
    """The limits that all threads share. The last user to leave restores them."""

    def __init__(self) -> None:
        self._before: _Counts = {}
        self.forget_other_threads()

    def forget_other_threads(self) -> None:
        self._lock = threading.Lock()
        self._users: set[object] = set()

    def enter(self, user: object) -> None:
        with self._lock:
            self._users.add(user)
            if _unlimited().keys() - self._before.keys():
                self._on_brief_thread(_limit)

    def leave(self, user: object) -> None:
        with self._lock:
            self._users.discard(user)
            if self._before and not self._users:
                self._on_brief_thread(_restore)

    def _on_brief_thread(self, change: Callable[[_Counts], None]) -> None:
        thread = threading.Thread(target=change, args=(self._before,))
        thread.start()
        thread.join()


_PROCESS = _ProcessLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PROCESS.forget_other_threads)
