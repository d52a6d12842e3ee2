"""The stored form of a result: a dictionary of built-in values, with a format version.

No NumPy, pandas or patsy object is stored, so a result opens under other versions of them. To
change the format, raise `FORMAT_VERSION` and let `restore` convert the older ones.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from palmformula.errors import PalmError
from palmformula.groups.flips import Flips
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.groups.tables import ClusterShuffles, Rotations
from palmformula.results.diagnostics import Diagnostics
from palmformula.results.migration import from_format_1
from palmformula.results.record import Record
from palmformula.results.stored_values import restore_array, restore_index, store_array, store_index

FORMAT_VERSION = 2

_ARRAYS = (
    "response",
    "tested",
    "controls",
    "null_value",
    "params",
    "paired_statistics",
    "level_codes",
)
_PERMUTATIONS = ("permutations", "start")
_GROUPS: dict[str, Any] = {
    each.kind: each for each in (Partition, Flips, ClusterShuffles, Rotations)
}


def store(record: Record) -> dict[str, Any]:
    state = _as_dict(record)
    state.update({name: store_array(getattr(record, name)) for name in _ARRAYS})
    state.update({name: _store_permutations(getattr(record, name)) for name in _PERMUTATIONS})
    if record.start is record.permutations:
        # A user's table may be large, and pickle writes an object only once.
        state["start"] = state["permutations"]
    state["index"] = store_index(record.index)
    diagnostics = state["diagnostics"] = _as_dict(record.diagnostics)
    diagnostics["path"] = diagnostics.pop("_path")
    return {"format_version": FORMAT_VERSION, **state}


def restore(stored: dict[str, Any]) -> Record:
    state = dict(stored)
    version = state.pop("format_version", None)
    if version == 1:
        state = from_format_1(state)
    elif version != FORMAT_VERSION:
        raise PalmError(
            f"This result was stored in format {version!r}, and this release of palmformula reads "
            f"formats up to {FORMAT_VERSION}. Upgrade palmformula to open it."
        )
    state.update({name: restore_array(state[name]) for name in _ARRAYS})
    state.update({name: _restore_permutations(state[name]) for name in _PERMUTATIONS})
    state["index"] = restore_index(state["index"])
    diagnostics = dict(state["diagnostics"])
    state["diagnostics"] = Diagnostics(_path=diagnostics.pop("path"), **diagnostics)
    return Record(**state)


def _store_permutations(permutations: Permutations) -> dict[str, Any]:
    group, table = permutations.group, permutations.table
    return {
        "kind": group.kind,
        "group": {name: store_array(part) for name, part in group.parts().items()},
        "count": permutations.count,
        "key": permutations.key,
        "table": None if table is None else store_array(table),
        "lists_images": permutations.lists_images,
    }


def _restore_permutations(stored: dict[str, Any]) -> Permutations:
    parts = {name: restore_array(part) for name, part in stored["group"].items()}
    table = stored["table"] and restore_array(stored["table"])
    group = _GROUPS[stored["kind"]](**parts)
    return Permutations(group, stored["count"], stored["key"], table, stored["lists_images"])


def _as_dict(instance: Any) -> dict[str, Any]:
    return {field.name: _plain(getattr(instance, field.name)) for field in fields(instance)}


def _plain(value: Any) -> Any:
    """NumPy's scalars, its strings among them, pass for built-in ones until they are pickled."""
    if isinstance(value, tuple):
        return tuple(_plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value
