"""Ordinary calls that used to stall, beside release 0.1.0 in the same run.

`python -m benchmarks.speed.waits NAME [FOLDER]` prints the seconds of one case, with the package
that lies in the folder if one is given. Like `processes`, this imports nothing large until then.
"""

import os
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median

from benchmarks.speed.processes import Measurement, run
from benchmarks.speed.settings import RELEASE_VARIABLE

Work = Callable[[], object]


def _paper_design(design: str, n: int, p: int, function: str = "palm_test") -> tuple[Work, Work]:
    import numpy as np

    import palmformula
    from benchmarks import paper_designs

    rng = np.random.default_rng(0)
    sides, data = paper_designs.as_table(*paper_designs.DESIGNS[design](rng, n, p))
    data["y"] = rng.standard_t(3, n)
    call = partial(getattr(palmformula, function), f"y ~ {sides}", rng=1)
    return partial(call, data[:1000]), partial(call, data)


def _rare_levels() -> tuple[Work, Work]:
    """The size of a level falls with its rank, so that most have a few rows and some have one."""
    import numpy as np
    import pandas as pd

    from palmformula import palm_test

    rng, weights = np.random.default_rng(0), 1 / np.arange(1, 301)
    levels = np.append(np.arange(300), rng.choice(300, 2700, p=weights / weights.sum()))
    data = pd.DataFrame(rng.standard_normal((3000, 2)), columns=["x", "y"]).assign(g=levels)
    call = partial(palm_test, "y ~ x | C(g)", data, selection="none", rng=1)
    return partial(call, n_resamples=30), call


def _first_call() -> tuple[Work, Work]:
    from statsmodels.datasets import statecrime

    data = statecrime.load_pandas().data

    def call() -> object:
        from palmformula import palm_test

        return palm_test("murder ~ poverty | urban + single", data, rng=1).summary()

    return lambda: None, call


# Each case gives the call that loads its kernels, and the call that is timed.
_FIRST_CALL = "import and first call, with compilation"
_CASES: dict[str, Callable[[], tuple[Work, Work]]] = {
    "default, n = 100, p = 15": partial(_paper_design, "gaussian", 100, 15),
    "default, mixture design": partial(_paper_design, "mixture", 100, 40),
    "plain, 300 rare levels, n = 3,000": _rare_levels,
    "compare, n = 5,000, p = 10": partial(_paper_design, "gaussian", 5000, 10, "compare"),
    _FIRST_CALL: _first_call,
}


def _seconds(name: str) -> float:
    """The median of the runs that fit in about five seconds, and of at least one."""
    load, work = _CASES[name]()
    load()
    seconds = [timeit.timeit(work, number=1)]
    while sum(seconds) < 5 and name != _FIRST_CALL:
        seconds.append(timeit.timeit(work, number=1))
    return median(seconds)


def _measure(label: str, name: str, *folder: str) -> Measurement:
    with tempfile.TemporaryDirectory() as empty:
        variables = {"NUMBA_CACHE_DIR": empty} if name == _FIRST_CALL else {}
        printed, megabytes = run([sys.executable, "-m", __spec__.name, name, *folder], **variables)
    return Measurement(label, float(printed.split()[-1]), megabytes)


def _release(name: str) -> Measurement:
    if not os.environ.get(RELEASE_VARIABLE):
        return Measurement(f"0.1.0 ({RELEASE_VARIABLE} is not set)")
    return _measure("0.1.0", name, os.environ[RELEASE_VARIABLE])


ROWS = {
    f"wait: {name}": (partial(_measure, "ours", name), partial(_release, name)) for name in _CASES
}

if __name__ == "__main__":
    sys.path[:0] = sys.argv[2:]
    warnings.simplefilter("ignore")
    print(_seconds(sys.argv[1]))
