"""A signed permutation as one index array.

An entry `e[i] >= 0` means `(g v)[i] = v[e[i]]`, and a negative one `(g v)[i] = -v[~e[i]]`.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import step


def act(elements: Integers, values: Floats) -> Floats:
    """Return `g @ values` for one element, or for each of a stack of them."""
    return np.concatenate([values, -values[::-1]])[elements]


@step
def unpack(entry: int) -> tuple[int, float]:
    """Return the row that an entry reads, and its sign."""
    return (entry, 1.0) if entry >= 0 else (~entry, -1.0)
