"""Keeping Numba's disk cache true to the sources.

Numba checks only the file of a cached function, yet its machine code includes the kernels that
it calls and the constants that they read. So every cache file is named after all of those files.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_COMPILES = re.compile(rb"\n(from|import) (numba|[\w.]+\.(compilation|instructions))\b")
_IMPORT = re.compile(rf"from ({_PACKAGE}[\w.]*) import (\([^)]*\)|.*)".encode())
_CONSTANT = re.compile(rb"\b[A-Z_][A-Z0-9_]+\b")


def kernel_sources() -> dict[str, bytes]:
    """Return the modules that compile something, and those whose constants they import."""
    sources = dict(_modules(resources.files(_PACKAGE), _PACKAGE))
    waiting = [name for name, text in sources.items() if _COMPILES.search(b"\n" + text)]
    found = {}
    while waiting:
        name = waiting.pop()
        if name in sources and name not in found:
            found[name] = sources[name]
            imports = _IMPORT.findall(sources[name])
            waiting += [module.decode() for module, names in imports if _CONSTANT.search(names)]
    return found


@cache
def fingerprint() -> str:
    digest = hashlib.sha256()
    for _, text in sorted(kernel_sources().items()):
        digest.update(hashlib.sha256(text).digest())
    return digest.hexdigest()[:16]


@cache
def remove_outdated(folder: str) -> None:
    """Delete what other sources left in a cache folder, which serves one folder of ours alone."""
    with suppress(OSError):
        for path in Path(folder).glob("*.nb[ic]"):
            if fingerprint() not in path.name:
                path.unlink(missing_ok=True)


def _modules(folder: Any, package: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        stem = entry.name.removesuffix(".py")
        if not stem.isidentifier() or stem == "__pycache__":
            continue
        if stem != entry.name:
            yield f"{package}.{stem}", entry.read_bytes()
        elif entry.is_dir():
            yield from _modules(entry, f"{package}.{stem}")
