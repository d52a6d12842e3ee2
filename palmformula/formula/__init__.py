"""From a formula and a table, a fitted model or arrays, to a `Design`."""

from palmformula.formula.from_formula import read_design
from palmformula.formula.models import read_model
from palmformula.formula.scope import caller_namespace
from palmformula.tables.columns import read_outcome
from palmformula.tables.frames import as_frame
from palmformula.tables.from_arrays import design_from_arrays

__all__ = [
    "as_frame",
    "caller_namespace",
    "design_from_arrays",
    "read_design",
    "read_model",
    "read_outcome",
]
