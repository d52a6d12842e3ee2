"""The F-test of least squares, which for one tested column is the two-sided t-test."""

import numpy as np

from palmformula.baselines.sample import Sample
from palmformula.errors import PalmError


def f_test_pvalue(sample: Sample) -> float:
    """Return the p-value of the sample's only response."""
    from scipy.special import fdtrc

    sample.require_residual_df("The F-test")
    explained = np.linalg.norm(sample.responses.effects)
    unexplained = np.linalg.norm(sample.responses.residuals)
    if unexplained <= sample.tolerance[0] * np.sqrt(sample.design.nobs):
        raise PalmError(
            "The F-test does not apply: the model fits the response exactly, so the residuals "
            "are rounding error. Check that no column is derived from the response."
        )
    df_num, df_resid = sample.spans.rank, sample.spans.residual_df
    return float(fdtrc(df_num, df_resid, (explained / unexplained) ** 2 * df_resid / df_num))
