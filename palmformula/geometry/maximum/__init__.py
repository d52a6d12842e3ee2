"""A proved upper bound on the largest permutation count over the controls' coefficients.

The argument and its notation are in docs/maximum.md. In reading order: `images` takes the products
with the drawn elements, `cones` says where each draw counts, and `plausible` where the errors can
lie. `planes` encloses the cones in half-spaces, `boxes` and `halving` branch and bound, `search`
and `ladders` spend the effort, and `case` asks the questions.
"""

from palmformula.geometry.maximum.case import Bound, WorstCase
from palmformula.geometry.maximum.effort import FEW_CONTROLS, MOST_CONTROLS, MOST_DRAWS
from palmformula.geometry.maximum.images import Images
from palmformula.geometry.maximum.power import estimated_power

__all__ = [
    "FEW_CONTROLS",
    "MOST_CONTROLS",
    "MOST_DRAWS",
    "Bound",
    "Images",
    "WorstCase",
    "estimated_power",
]
