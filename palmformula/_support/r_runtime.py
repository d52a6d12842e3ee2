"""Starting the embedded R, or saying why it cannot start."""

import importlib
import importlib.metadata
import importlib.util
import os
import shutil
from types import ModuleType

from palmformula.errors import PalmError

_LIBRARY_PATH = "LD_LIBRARY_PATH"
_FITTING_RPY2 = (
    "With R older than 4.5, run `pip install 'rpy2==3.5.17'`; with R 4.5 or newer, run "
    "`pip install --upgrade rpy2`. After a change of R, add `--force-reinstall --no-cache-dir`."
)


def load_rpy2() -> ModuleType:
    """Start R if it is not running yet, and return `rpy2.robjects`."""
    _require_r()
    if importlib.util.find_spec("rpy2") is None:
        raise PalmError(f"This needs the Python package rpy2, which is missing. {_FITTING_RPY2}")
    library_path = os.environ.get(_LIBRARY_PATH)
    try:
        return importlib.import_module("rpy2.robjects")
    except Exception as error:  # a mismatch surfaces as any of several types, cffi's among them
        raise PalmError(
            f"{_rpy2_with_version()} does not work with the R on this machine ({error}). "
            f"{_FITTING_RPY2}"
        ) from error
    finally:
        # rpy2 exports R's library path. Python processes started later, such as joblib's and
        # Dask's workers, would then load the system's libpython in place of their own.
        if library_path is None:
            os.environ.pop(_LIBRARY_PATH, None)
        else:
            os.environ[_LIBRARY_PATH] = library_path


def _rpy2_with_version() -> str:
    try:
        return f"rpy2 {importlib.metadata.version('rpy2')}"
    except importlib.metadata.PackageNotFoundError:
        return "rpy2"


def _require_r() -> None:
    home = os.environ.get("R_HOME")
    if home and not os.path.isdir(home):
        raise PalmError(
            f"R_HOME is {home!r}, which is not a folder. Unset it, or set it to the output of "
            "`R RHOME`."
        )
    # On Windows rpy2 also finds R through the registry.
    if not home and shutil.which("R") is None and os.name != "nt":
        raise PalmError(
            "This needs R, which was not found. Install it (on Debian or Ubuntu: "
            "`apt-get install r-base-core r-base-dev`), and put `R` on the PATH or set R_HOME."
        )
