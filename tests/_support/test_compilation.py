"""The cache of compiled kernels across an upgrade, and the kernels without a compiler."""

import importlib
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numpy.testing import assert_allclose

import palmformula
from palmformula._support.kernel_cache import kernel_sources
from tests.cases import make

PACKAGE = Path(palmformula.__file__).parent
HEADER = "from palmformula._support.compilation import compiled\n"
SOURCES = {
    "numbers": "FACTOR = 2\n",
    "constants": "from palmformula.numbers import (\n    FACTOR,\n)\nSCALE = FACTOR\n",
    "callee": HEADER
    + "from palmformula.constants import SCALE\n@compiled\ndef inner(x):\n    return SCALE * x\n",
    "caller": HEADER
    + "from palmformula.callee import inner\n@compiled\ndef outer(x):\n    return inner(x)\n",
    "unrelated": "NOTE = 1\n",
    "__init__": "",
}
CALL = "from palmformula.caller import outer; print(outer(5), len(outer.stats.cache_hits))"


def test_an_upgrade_reaches_an_unchanged_caller_and_leaves_no_old_files(tmp_path):
    package = tmp_path / "palmformula"
    shutil.copytree(
        PACKAGE / "_support", package / "_support", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, text in SOURCES.items():
        (package / f"{name}.py").write_text(text)
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}

    def run_after(name, old, new):
        (package / f"{name}.py").write_text(SOURCES[name].replace(old, new))
        printed = subprocess.check_output(
            [sys.executable, "-B", "-c", CALL], cwd=tmp_path, env=environment
        )
        value, loaded = map(int, printed.split())
        return value, bool(loaded), len(list(package.rglob("*.nb[ic]")))

    assert run_after("unrelated", "", "") == (10, False, 4)
    assert run_after("unrelated", "1", "2") == (10, True, 4)
    assert run_after("callee", "SCALE * x", "SCALE + x") == (7, False, 4)
    assert run_after("numbers", "2", "3") == (8, False, 4)


def test_every_constant_that_a_kernel_reads_is_defined_in_a_file_of_the_key():
    sources, constants = kernel_sources(), set()
    for name in sources:
        module = vars(importlib.import_module(name))
        for kernel in re.findall(rb"@(?:compiled|step)\s+def (\w+)", sources[name]):
            function = module[kernel.decode()]
            for read in getattr(function, "__wrapped__", function).__code__.co_names:
                if read in module and not callable(module[read]) and read not in ("np", "math"):
                    constants.add(read)
    everything = b"\n".join(sources.values()).decode()
    assert "NEGLIGIBLE_CONTROL" in constants
    for name in constants:
        assert re.search(rf"^(\w+, )*{name}\b[^=\n]* = ", everything, re.MULTILINE), name


FITS = """
import pickle, sys, warnings
from palmformula import PALM, GreedyRows, PalmWarning

def fits(dense, sparse):
    options = {"n_resamples": 19, "rng": 1, "alpha": 0.3, "n_jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", PalmWarning)
        results = [
            PALM(*dense).fit(selection="none", **options),
            PALM(*dense).fit(selection="none", statistic="huber", **options),
            PALM(*sparse).fit(selection=GreedyRows(budget=2, draws=10), **options),
        ]
    return [result.paired_statistics for result in results]

if __name__ == "__main__":
    pickle.dump(fits(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


def test_without_the_compiler_a_fit_gives_the_same_numbers():
    data = make("dense", n=130), make("sparse")
    printed = subprocess.check_output(
        [sys.executable, "-c", FITS],
        input=pickle.dumps(data),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    here = {"__name__": "compiled"}
    exec(FITS, here)
    assert_allclose(pickle.loads(printed), here["fits"](*data), rtol=1e-7, atol=1e-10)


FIRST_CALL = """
import pickle, sys
import numba.extending, palmformula

palmformula.PALM(*pickle.load(sys.stdin.buffer)).fit(rng=1)
modules = [module for name, module in sys.modules.items() if name.startswith("palmformula.")]
members = (each for module in modules for each in vars(module).values())
kernels = set(filter(numba.extending.is_jitted, members))
loaded = [each.py_func.__module__ for each in kernels for _ in each.signatures]
heavy = [name for name in ("scipy.stats", "scipy.optimize", "matplotlib") if name in sys.modules]
pickle.dump((loaded, [len(each.signatures) for each in kernels], heavy), sys.stdout.buffer)
"""


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_the_default_call_compiles_and_imports_only_what_it_needs():
    data = pickle.dumps(make("dense", n=40))
    printed = subprocess.check_output([sys.executable, "-c", FIRST_CALL], input=data)
    loaded, versions, heavy = pickle.loads(printed)
    assert "palmformula.geometry.gram" in loaded
    needed = {"numbering", "gram", "explicit", "swaps", "moments", "power"}
    assert {name.rpartition(".")[2] for name in loaded} <= needed
    assert max(versions) == 1
    assert not heavy
