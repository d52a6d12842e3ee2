"""The R package's code, loaded into the R that runs inside Python.

Only rpy2's low-level interface is used, which no converter of the user's can affect.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from palmformula._support.r_runtime import load_rpy2
from palmformula.errors import AssumptionWarning, PalmError, PalmWarning, warn
from palmformula.rbridge.server import serve
from palmformula.rbridge.wire import decode, encode

_HERE = Path(__file__).parent


def attach_package() -> None:
    _loader()["attach_package"](_package())


def run_palm_test(r_objects: Mapping[str, Any], python_values: Mapping[str, Any]) -> Any:
    """Call R's palm_test with both kinds of arguments, and raise its conditions as Python's."""
    # Not through R's list(), which would evaluate code that is meant for the data's columns.
    r_arguments = _rinterface().ListSexpVector(list(r_objects.values()))
    r_arguments.names = _rinterface().StrSexpVector(list(r_objects))
    fit, report = _loader()["test_for_python"](_package(), r_arguments, _raw(encode(python_values)))
    conditions = decode(_bytes(report))
    for warning in conditions["warnings"]:
        warn(warning["message"], AssumptionWarning if warning["is_objection"] else PalmWarning)
    if "interrupted" in conditions:
        raise KeyboardInterrupt
    if "refusal" in conditions:
        raise PalmError(conditions["refusal"])
    return fit


def is_r_object(value: Any) -> bool:
    return isinstance(value, _rinterface().Sexp)


def _rinterface() -> Any:
    return load_rpy2().rinterface


@cache
def _loader() -> Any:
    base = _rinterface().baseenv
    loader = base["new.env"](parent=base)
    base["sys.source"](str(_HERE / "embedded.R"), loader)
    return loader


@cache
def _package() -> Any:
    # A wheel carries its own copy of the R code; a clone has it at the top.
    folder = _HERE / "r_bridge"
    if not folder.is_dir():
        folder = _HERE.parents[1] / "r_bridge"
    return _loader()["load_package"](str(folder), _exchange_for_r())


@cache
def _exchange_for_r() -> Any:
    # The cache keeps it alive: R's reference does not, and calling a collected one aborts Python.
    return _rinterface().rternalize(_exchange)


def _exchange(request: Any) -> Any:
    return _raw(serve(_bytes(request)))


def _raw(data: bytes | bytearray) -> Any:
    return _rinterface().ByteSexpVector.from_memoryview(memoryview(data))


def _bytes(raw: Any) -> bytes:
    return np.asarray(raw).tobytes()
