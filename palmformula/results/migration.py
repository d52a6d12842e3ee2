"""Stored results of older formats, in the present one."""

from typing import Any

import numpy as np

from palmformula.assumptions.exchangeable import ExchangeableRows, exchangeable_rows
from palmformula.groups.partition import Partition
from palmformula.results.doubts import huber_messages
from palmformula.results.stored_values import restore_array, store_array


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only the paper's test of exchangeable rows."""
    permutations = dict(state["permutations"], kind=Partition.kind, lists_images=False)
    permutations["group"] = {"labels": permutations.pop("blocks")}
    warnings: tuple[str, ...] = ()
    if state["statistic"] == "huber":
        warnings = tuple(huber_messages(restore_array(state["response"]), state["response_name"]))
    route = "exact" if state["diagnostics"]["exact_level"] else "doubled"
    return state | {
        "method": "paper",
        "assumption": ExchangeableRows.name,
        "statement": exchangeable_rows("the errors", state["blocks_name"]),
        "objection": "",
        "levels_name": "",
        "level_codes": store_array(np.arange(0)),
        "permutations": permutations,
        "start": permutations,
        "diagnostics": state["diagnostics"] | {"route": route, "warnings": warnings},
    }
