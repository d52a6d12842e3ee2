"""The stored form of a result: a dictionary of built-in values, with a format version.

No NumPy, pandas or patsy object is stored, so a result opens under other versions of them. To
change the format, raise `FORMAT_VERSION` and let `restore` convert the older ones.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from palmformula.errors import PalmError
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.results.diagnostics import Diagnostics
from palmformula.results.record import Record
from palmformula.results.stored_values import restore_array, restore_index, store_array, store_index

FORMAT_VERSION = 1

_ARRAYS = ("response", "tested", "controls", "null_value", "params", "paired_statistics")


def store(record: Record) -> dict[str, Any]:
    state = _as_dict(record)
    permutations = record.permutations
    state.update({name: store_array(getattr(record, name)) for name in _ARRAYS})
    state["index"] = store_index(record.index)
    diagnostics = state["diagnostics"] = _as_dict(record.diagnostics)
    diagnostics["path"] = diagnostics.pop("_path")
    state["permutations"] = {
        "blocks": store_array(permutations.group.codes),
        "count": permutations.count,
        "key": permutations.key,
        "table": None if permutations.table is None else store_array(permutations.table),
    }
    return {"format_version": FORMAT_VERSION, **state}


def restore(stored: dict[str, Any]) -> Record:
    state = dict(stored)
    version = state.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise PalmError(
            f"This result was stored in format {version!r}, and this release of palmformula reads "
            f"formats up to {FORMAT_VERSION}. Upgrade palmformula to open it."
        )
    permutations = state["permutations"]
    state.update({name: restore_array(state[name]) for name in _ARRAYS})
    state["index"] = restore_index(state["index"])
    diagnostics = dict(state["diagnostics"])
    state["diagnostics"] = Diagnostics(_path=diagnostics.pop("path"), **diagnostics)
    state["permutations"] = Permutations(
        Partition(restore_array(permutations["blocks"])),
        permutations["count"],
        permutations["key"],
        permutations["table"] and restore_array(permutations["table"]),
    )
    return Record(**state)


def _as_dict(instance: Any) -> dict[str, Any]:
    return {field.name: _plain(getattr(instance, field.name)) for field in fields(instance)}


def _plain(value: Any) -> Any:
    """NumPy's scalars, its strings among them, pass for built-in ones until they are pickled."""
    if isinstance(value, tuple):
        return tuple(_plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value
