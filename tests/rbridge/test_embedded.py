"""The R package's own tests of columns and jumps, run through rpy2 in place of reticulate."""

import os
from pathlib import Path

import pytest

from palmformula import rbridge
from palmformula._support.r_runtime import load_rpy2

pytestmark = pytest.mark.r

TESTS = Path(__file__).parents[2] / "r_bridge" / "tests" / "testthat"


@pytest.mark.parametrize("topic", ["columns", "jumps"])
def test_the_tests_of_the_package_pass_in_the_embedded_r(topic):
    r = load_rpy2().r
    for name in ("testthat", "withr", "bit64", "data.table", "haven", "tibble"):
        if not r["system.file"](package=name)[0]:
            stop = pytest.fail if os.environ.get("PALMFORMULA_REQUIRE_R") == "1" else pytest.skip
            stop(f"This needs the R package {name}.")
    rbridge.install()
    outcomes = r("function(file) as.data.frame(testthat::test_file(file, 'summary'))")(
        str(TESTS / f"test-{topic}.R")
    )
    assert sum(outcomes.rx2("passed")) > 0
    assert [sum(outcomes.rx2(kind)) for kind in ("failed", "error", "skipped")] == [0, 0, 0]
