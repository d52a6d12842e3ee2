"""What a table has to say beyond its numbers, since it has no summary."""

from collections.abc import Iterable

import pandas as pd

from palmformula.errors import AssumptionWarning, warn
from palmformula.problem import Problem


def with_notices(
    table: pd.DataFrame,
    problem: Problem,
    doubts: Iterable[str],
    objection: str = "",
    notes: Iterable[str] = (),
) -> pd.DataFrame:
    """Warn once of each doubt, and keep the assumption and every sentence in `table.attrs`."""
    borrowed = (
        f"{name} is not a column of the data, so the variable of that name in the calling code "
        "was used. If that is what you meant, add it to the data."
        for name in problem.design.borrowed
    )
    messages = [message for message in dict.fromkeys([*borrowed, *doubts]) if message]
    for message in messages:
        warn(message)
    if objection:
        warn(objection, AssumptionWarning)
    table.attrs = {
        "assumption": f"The test assumes that {problem.assumption.statement}.",
        "method": "sharp" if problem.is_sharp else "paper",
        "warnings": [*messages, objection] if objection else messages,
        "notes": [*problem.design.notes, *problem.assumption.notes, *notes],
    }
    return table
