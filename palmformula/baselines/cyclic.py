"""The cyclic permutation test of Lei and Bickel."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from palmformula._support.arrays import Floats, Integers
from palmformula._support.checks import check_count, checks_keywords, make_generator
from palmformula._support.limits import MAX_RESAMPLES
from palmformula._support.parallel import start_workers
from palmformula.baselines.cyclic_weights import cyclic_weights, shifted_statistics
from palmformula.baselines.ordering_search import search_ordering
from palmformula.baselines.sample import Sample, check_ordering, read_only
from palmformula.errors import PalmError
from palmformula.options import Seed

# Two statistics are always equally far from their median.
FEWEST_SHIFTS = 2


@dataclass(frozen=True, eq=False)
class CPTResult:
    """The result of `cpt`.

    Attributes
    ----------
    pvalue : float or ndarray
        Two-sided; an array with one for each column if `endog` is two-dimensional.
    o_star : float
        How far a coefficient of 1 moves the observed statistic from the shifted ones.
        Power grows with it.
    n_shifts : int
        The number of shifted statistics.
    ordering : ndarray
        The row positions in the order used.
    """

    __module__ = "palmformula.baselines"

    pvalue: float | Floats
    o_star: float
    n_shifts: int
    ordering: Integers = field(repr=False)


@checks_keywords
def cpt(
    endog: ArrayLike,
    exog: ArrayLike,
    controls: ArrayLike | None = None,
    *,
    n_shifts: int = 19,
    ordering: ArrayLike | None = None,
    rng: Seed = None,
) -> CPTResult:
    """Test one coefficient with the cyclic permutation test (CPT).

    Under exchangeable errors, ``P(pvalue <= a) <= a``. The test needs about ``n_shifts + 1``
    rows for each column of the design; designs with repeated rows can do with fewer.

    Parameters
    ----------
    endog : array_like
        The response, or a matrix with a response in each column.
    exog : array_like
        The tested column.
    controls : array_like, optional
        The columns to adjust for. The test adjusts for an intercept whether or not it is here.
    n_shifts : int, default 19
        The number of cyclic shifts. The p-value is a multiple of ``1 / (n_shifts + 1)``.
    ordering : array_like of int, optional
        Row positions, counted from 0, in the order to use. It must not depend on the response.
        By default one with a large `o_star` is searched for, from `exog` and `controls` alone.
    rng : int or numpy.random.Generator, optional
        Seeds the search.

    Returns
    -------
    CPTResult

    Raises
    ------
    PalmError
        If the input is faulty, or `o_star` is zero, so that the test could see no effect.

    References
    ----------
    Lei, L. and Bickel, P. J. (2021). An assumption-free exact test for fixed-design linear
    models with exchangeable errors. Biometrika 108, 397-412.

    Examples
    --------
    >>> import numpy as np
    >>> from palmformula.baselines import cpt
    >>> rng = np.random.default_rng(0)
    >>> x, z, noise = rng.normal(size=(3, 100))
    >>> result = cpt(x + z + noise, x, z, rng=1)
    >>> result.pvalue
    0.05

    A simulation searches once, and tests many responses in one call:

    >>> null = cpt(rng.normal(size=(100, 2000)), x, z, ordering=result.ordering)
    >>> null.pvalue.shape
    (2000,)
    """
    n_shifts = check_count("n_shifts", n_shifts, MAX_RESAMPLES, least=FEWEST_SHIFTS)
    generator = make_generator(rng)
    sample = Sample.from_arrays(endog, exog, controls)
    order = None if ordering is None else check_ordering(ordering, sample.design.nobs)
    return run_cpt(sample, n_shifts, order, generator)


def run_cpt(
    sample: Sample, n_shifts: int, ordering: Integers | None = None, rng: Seed = None
) -> CPTResult:
    sample, cycle_length = prepare_for_cpt(sample, n_shifts), n_shifts + 1
    rows = np.hstack([sample.spans.controls, sample.spans.tested])
    cause = "O* is zero for the ordering given"
    with start_workers(1, progress=False):
        if ordering is None:
            generator = make_generator(rng)
            ordering = search_ordering(rows, sample.design.controls, cycle_length, generator)
            cause = "no ordering of the rows with O* above zero was found"
        o_star, weights = cyclic_weights(rows[ordering], cycle_length)
    if o_star == 0:
        raise PalmError(explain_no_weights(sample, n_shifts, cause))
    statistics = shifted_statistics(weights, sample.adjusted[ordering])
    return CPTResult(
        pvalue=sample.report(median_rank(statistics, sample.tolerance)),
        o_star=o_star * float(np.linalg.norm(sample.spans.coordinates)),
        n_shifts=n_shifts,
        ordering=read_only(ordering),
    )


def prepare_for_cpt(sample: Sample, n_shifts: int) -> Sample:
    """Refuse what no ordering can help, and add the intercept that CPT always adjusts for."""
    sample.require_one_column("CPT")
    sample.require_one_block("CPT")
    sample = sample.with_intercept("CPT")
    if sample.design.nobs <= n_shifts:
        raise PalmError(explain_no_weights(sample, n_shifts, "its rows do not fill one cycle"))
    return sample


def median_rank(statistics: Floats, tolerance: Floats) -> Floats:
    """For each column, the share of statistics at least as far from the median as the first."""
    distances = np.abs(statistics - np.median(statistics, axis=0))
    return (distances >= distances[0] - tolerance).mean(axis=0)


def explain_no_weights(sample: Sample, n_shifts: int, cause: str) -> str:
    n_controls = sample.spans.controls.shape[1] - 1
    needed, nobs = (n_shifts + 1) * (n_controls + 1), sample.design.nobs
    remedy = "Use another seed or ordering, fewer shifts or another method."
    if nobs < needed:
        remedy = (
            f"With {n_shifts:,} shifts and {n_controls:,} control column(s) beside the intercept "
            f"it generally needs {needed:,} rows, and there are {nobs:,}. Use another method."
        )
    return f"CPT does not apply to this design: {cause}. {remedy}"
