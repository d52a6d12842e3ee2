"""A signed permutation as one index array.

An entry `e[i] >= 0` means `(g v)[i] = v[e[i]]`, and a negative one `(g v)[i] = -v[~e[i]]`.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import step


def act(elements: Integers, values: Floats) -> Floats:
    """Return `g @ values` for one element, or for each of a stack of them."""
    return np.concatenate([values, -values[::-1]])[elements]


def act_on_each(elements: Integers, rows: Floats) -> Floats:
    """Apply each element to the vectors of its own, which are the rows of `rows[number]`."""
    starts = rows.shape[2] * np.arange(rows.shape[0] * rows.shape[1]).reshape(*rows.shape[:2], 1)
    if elements.min(initial=0) >= 0:
        return rows.take(starts + elements[:, None])
    sources, signs = np.maximum(elements, ~elements), np.where(elements < 0, -1.0, 1.0)
    return rows.take(starts + sources[:, None]) * signs[:, None]


@step
def unpack(entry: int) -> tuple[int, float]:
    """Return the row that an entry reads, and its sign."""
    return (entry, 1.0) if entry >= 0 else (~entry, -1.0)
