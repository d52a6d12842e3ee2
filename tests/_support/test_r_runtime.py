"""What happens before R runs, and where it cannot."""

import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from palmformula import PalmError, rbridge
from palmformula._support import r_runtime as runtime

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_importing_starts_no_r():
    code = "import sys, palmformula, palmformula.rbridge; sys.exit('rpy2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.r
def test_starting_r_leaves_the_library_path_of_later_processes_alone():
    show = "import os, ssl; print(os.environ.get('LD_LIBRARY_PATH'))"
    child = f"subprocess.run([sys.executable, '-c', {show!r}], check=True)"
    imports = "import subprocess, sys; from palmformula._support.r_runtime import load_rpy2"
    code = f"{imports}; {child}; load_rpy2(); {child}"
    before, after = subprocess.check_output([sys.executable, "-c", code]).splitlines()
    assert after == before


@pytest.mark.skipif(os.name == "nt", reason="R is also found through the registry")
def test_a_missing_r_gets_the_remedy(monkeypatch, tmp_path):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(PalmError, match="apt-get install r-base-core"):
        rbridge.palm_test("y ~ x", None)


def test_a_wrong_r_home_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path / "gone"))
    with pytest.raises(PalmError, match=r"R_HOME is .*gone"):
        runtime.load_rpy2()


def test_a_missing_rpy2_gets_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(PalmError, match=r"rpy2, which is missing.*rpy2==3\.5\.17"):
        runtime.load_rpy2()


def test_an_rpy2_that_does_not_fit_r_gets_the_remedy(monkeypatch, tmp_path):
    def fail(name):
        raise AttributeError("symbol 'R_getVar' not found")

    monkeypatch.setenv("R_HOME", str(tmp_path))
    with monkeypatch.context() as patch, pytest.raises(PalmError) as caught:
        patch.setattr(importlib.util, "find_spec", lambda name: True)
        patch.setattr(importlib.metadata, "version", lambda name: "3.6.9")
        patch.setattr(importlib, "import_module", fail)
        runtime.load_rpy2()
    assert caught.match(r"rpy2 3\.6\.9 does not work.*R_getVar.*rpy2==3\.5\.17")


def test_a_broken_rpy2_without_metadata_gets_the_remedy(tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text("raise OSError('no libR')")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(PalmError) as caught:
        patch.setenv("R_HOME", str(tmp_path))
        patch.setattr(sys, "path", [str(tmp_path)])
        for name in ("rpy2", "rpy2.robjects"):
            patch.delitem(sys.modules, name, raising=False)
        runtime.load_rpy2()
    assert caught.match(r"^rpy2 does not work.*no libR.*rpy2==3\.5\.17")


@pytest.mark.skipif(os.name == "nt", reason="the scripts need a POSIX shell")
@pytest.mark.parametrize("script", ["r-prepare.sh", "r-check.sh"])
@pytest.mark.parametrize(
    ("required", "status", "message"), [("", 0, "LEFT OUT"), ("1", 1, "requires them")]
)
def test_without_r_the_checks_say_so(tmp_path, script, required, status, message):
    # Neither R nor apt-get is on this path, so nothing can be installed.
    for program in ("dirname", "id"):
        (tmp_path / program).symlink_to(shutil.which(program))
    environment = {"PATH": str(tmp_path), "PALMFORMULA_REQUIRE_R": required}
    run = subprocess.run(
        ["/bin/sh", SCRIPTS / script], env=environment, capture_output=True, text=True
    )
    assert run.returncode == status
    assert message in run.stderr
    assert "apt-get install r-base-core" in run.stderr
