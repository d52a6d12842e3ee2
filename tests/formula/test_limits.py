"""Past a limit, input is refused before anything large is allocated; below it, cost is linear."""

import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from palmformula._support.limits import MAX_FORMULA_DEPTH
from tests.formula.support import read, refusal, tidy

UNDER_A_MEMORY_CAP = """
import json, resource, sys
import numpy as np, pandas as pd
from palmformula import PALM, PalmError, palm_test

n = 100_000
y, x = np.random.default_rng(0).normal(size=(2, n))
rows = np.arange(n)
tall = pd.DataFrame({"y": y, "x": x, "id": [f"p{i}" for i in rows], "a": rows % 300})
tall["b"] = rows // 300
wide = pd.DataFrame(y[:4000].reshape(100, 40)).add_prefix("v")

with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for call in sys.argv[1:]:
    try:
        eval(call)
    except PalmError as error:
        print(json.dumps(str(error)))
"""
TOO_LARGE = {
    "palm_test('y ~ x | id', tall)": "id has 100,000 levels",
    "palm_test('y ~ C(id, Sum)', tall)": "100,000 levels",
    "palm_test('y ~ x | C(a):C(b)', tall)": "C(a):C(b) alone makes",
    "palm_test('y ~ poly(x, 50000)', tall)": "Lower the degree",
    "palm_test('y ~ bs(x, df=4000)', tall)": "Lower the spline's df",
    "palm_test('y ~ x | ' + '+'.join(f'I(x + {i})' for i in range(1100)), tall)": "1,102 columns",
    "palm_test('v0 ~ v1 | (.)**30', wide)": "expands past the limits",
    "palm_test('v0 ~ ' + '*'.join(wide.columns[1:]), wide)": "expands past the limits",
    "palm_test('y ~ ' + '(' * 10**6 + 'x' + ')' * 10**6, tall)": "too deep",
    "palm_test('y ~ I(' + '-' * 4000 + 'x)', tall)": "too deep",
    "palm_test('y ~ I(x' + ' + x' * 10**4 + ')', tall)": "too long",
    "palm_test('y ~ x', tall, n_resamples=10**12)": "n_resamples must",
    "PALM(y, x, np.broadcast_to(1.0, (n, 4000)))": "4,001 columns",
}


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refused_under_a_cap_on_memory_and_time():
    finished = subprocess.run(
        [sys.executable, "-c", UNDER_A_MEMORY_CAP, *TOO_LARGE],
        capture_output=True,
        text=True,
        timeout=60,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert finished.returncode == 0, finished.stderr
    messages = map(json.loads, finished.stdout.splitlines())
    for message, expected in zip(messages, TOO_LARGE.values(), strict=True):
        assert expected in message


def test_depth_up_to_the_limit():
    def nested(depth):
        return "y ~ " + "I(" * depth + "x" + ")" * depth

    np.testing.assert_array_equal(read(nested(MAX_FORMULA_DEPTH)).tested[:, 0], tidy().x)
    assert "too deep" in refusal(nested(MAX_FORMULA_DEPTH + 1))


def test_too_many_factors_in_a_term():
    term = ":".join(f"I(k > {threshold})" for threshold in range(11))
    assert "limit of 10 factors" in refusal(f"y ~ x | {term}")


def test_memory_grows_in_proportion_to_rows():
    def peak(copies):
        frame = pd.concat([tidy()] * copies, ignore_index=True)
        tracemalloc.start()
        try:
            read("y ~ x | poly(z, 2) + g*h + log(w)", frame, blocks="h", subset=frame.k > 0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(400) < 5 * peak(100)
