"""BLAS is limited wherever we compute, and restored whichever fit finishes last."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import joblib
import pytest
from threadpoolctl import threadpool_limits

from palmformula._support import blas
from palmformula._support.parallel import count_cores, start_workers
from palmformula.options import FitOptions
from palmformula.workflows.jobs import run_tasks


class PerProcess:
    num_threads = 3

    def set_num_threads(self, count):
        self.num_threads = count


class PerThread(PerProcess, threading.local):
    """As MKL and OpenMP keep their limits."""


def counts():
    return {library.num_threads for library in blas._libraries()}


@pytest.fixture(params=["installed", PerProcess, PerThread])
def three_threads(request, monkeypatch):
    if request.param != "installed":
        libraries = [request.param()]
        monkeypatch.setattr(blas, "_libraries", lambda: libraries)
        yield
        return
    before = {library: library.num_threads for library in blas._libraries()}

    def set_from_elsewhere(wanted):
        with ThreadPoolExecutor(1) as brief:
            brief.submit(blas._restore, wanted).result()

    set_from_elsewhere(dict.fromkeys(before, 3))
    try:
        if counts() != {3}:
            pytest.skip("This BLAS has no limit for the whole process.")
        yield
    finally:
        set_from_elsewhere(before)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_overlapping_fits_restore_the_limits_in_every_order(three_threads, order):
    with ExitStack() as stack:
        callers = [stack.enter_context(ThreadPoolExecutor(1)) for _ in order]
        fits = {number: start_workers(1, False) for number in range(3)}
        for number, fit in fits.items():
            callers[number].submit(fit.__enter__).result()
        for number in order:
            assert all(callers[running].submit(counts).result() == {1} for running in fits)
            callers[number].submit(fits.pop(number).__exit__, None, None, None).result()
        assert [caller.submit(counts).result() for caller in callers] == [{3}] * 3
        assert counts() == {3}


def test_the_threads_of_a_pool_are_limited_too(three_threads):
    with start_workers(2, False) as workers:
        assert workers.map(lambda _: counts(), range(4)) == [{1}] * 4
    assert run_tasks([counts] * 4, 4, FitOptions(n_jobs=2), "") == [{1}] * 4
    assert counts() == {3}


def test_a_failed_fit_restores_the_limits(three_threads):
    with pytest.raises(ZeroDivisionError), start_workers(2, False) as workers:
        workers.map(lambda number: 1 / number, range(4))
    assert counts() == {3}


@pytest.mark.parametrize("three_threads", ["installed"], indirect=True)
def test_the_callers_own_limits_work_around_a_fit_and_after_it(three_threads):
    def fit_within_a_limit():
        with threadpool_limits(2, "blas"):
            with start_workers(1, False):
                during = counts()
            return during, counts()

    with start_workers(1, False):
        pass
    with ThreadPoolExecutor(1) as other:
        assert other.submit(fit_within_a_limit).result() == ({1}, {2})
    assert fit_within_a_limit() == ({1}, {2})
    assert counts() == {3}


def test_cores_are_counted_as_joblib_counts_them(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 5)
    assert [count_cores(asked) for asked in (None, -1, -2, -9, 7)] == [5, 5, 4, 1, 7]
