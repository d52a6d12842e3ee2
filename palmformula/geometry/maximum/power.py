"""The power of the maximised test, estimated from the design alone."""

import math

import numpy as np
from scipy import stats

from palmformula.geometry.maximum.images import Images


def estimated_power(images: Images, residual_df: int, alpha: float, effect: float) -> float:
    """Return the two-sided power under normal errors, for an effect of this length in SDs."""
    overlaps = images.overlaps
    tested, controls = overlaps.tested, overlaps.controls
    if residual_df < 1:
        return 0.0
    level = alpha * math.exp(-0.15 * controls)
    critical = stats.f.isf(level, tested, residual_df)
    ties = np.mean(np.square(overlaps.products[:tested, :tested]).sum(axis=(0, 1)) > tested - 1e-9)
    return 0.0 if ties > alpha else float(stats.ncf.sf(critical, tested, residual_df, effect**2))
