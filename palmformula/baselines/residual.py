"""The residual permutation test of Wen, Wang and Wang."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from palmformula._support.arrays import Floats, Integers
from palmformula._support.checks import check_count, checks_keywords, make_generator
from palmformula._support.parallel import start_workers
from palmformula.baselines.sample import Sample, check_ordering, read_only
from palmformula.errors import PalmError
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, NEGLIGIBLE_TESTED
from palmformula.options import Seed

USUAL_CYCLE_LENGTH = 100


@dataclass(frozen=True, eq=False)
class RPTResult:
    """The result of `rpt`.

    Attributes
    ----------
    pvalue : float or ndarray
        Two-sided; an array with one for each column if `endog` is two-dimensional.
    pvalue_empirical : float or ndarray
        The authors' less conservative version, which has no guarantee.
    n_shifts : int
        The number of permutations, `K` in the paper.
    ordering : ndarray
        The row positions in the order that was cut into cycles.
    """

    __module__ = "palmformula.baselines"

    pvalue: float | Floats
    pvalue_empirical: float | Floats
    n_shifts: int
    ordering: Integers = field(repr=False)


@checks_keywords
def rpt(
    endog: ArrayLike,
    exog: ArrayLike,
    controls: ArrayLike | None = None,
    *,
    n_shifts: int | None = None,
    ordering: ArrayLike | None = None,
    rng: Seed = None,
) -> RPTResult:
    """Test one coefficient with the residual permutation test (RPT).

    Under exchangeable errors, ``P(pvalue <= a) <= a``. The test generally needs more than twice
    as many rows as controls.

    Parameters
    ----------
    endog : array_like
        The response, or a matrix with a response in each column.
    exog : array_like
        The tested column.
    controls : array_like, optional
        The columns to adjust for. No intercept is added.
    n_shifts : int, optional
        The number of permutations, less than the number of rows. The p-value is a multiple of
        ``1 / (n_shifts + 1)``. Rows that fill no cycle never move, which costs power, so the
        default is one cycle of all rows below 200 rows, and otherwise cycles of 100 to 149.
    ordering : array_like of int, optional
        Row positions, counted from 0. Each run of ``n_shifts + 1`` is a cycle, and permutation
        `k` shifts every cycle by `k`. It must not depend on the response. By default it is random.
    rng : int or numpy.random.Generator, optional
        Seeds the ordering.

    Returns
    -------
    RPTResult

    Raises
    ------
    PalmError
        If the input is faulty, or the p-value would be 1 whatever the response.

    References
    ----------
    Wen, K., Wang, T. and Wang, Y. (2025). Residual permutation test for regression coefficient
    testing. Annals of Statistics 53, 724-748.

    Examples
    --------
    >>> import numpy as np
    >>> from palmformula.baselines import rpt
    >>> x, z, noise = np.random.default_rng(0).normal(size=(3, 100))
    >>> rpt(x + z + noise, x, np.column_stack([np.ones(100), z]), rng=1)
    RPTResult(pvalue=0.01, pvalue_empirical=0.01, n_shifts=99)
    """
    generator = make_generator(rng)
    sample = Sample.from_arrays(endog, exog, controls)
    nobs = sample.design.nobs
    if n_shifts is None:
        n_shifts = choose_shifts(nobs)
    else:
        n_shifts = check_count("n_shifts", n_shifts, nobs - 1)
    order = generator.permutation(nobs) if ordering is None else check_ordering(ordering, nobs)
    return run_rpt(sample, n_shifts, order)


def choose_shifts(nobs: int, shortest_cycle: int = USUAL_CYCLE_LENGTH) -> int:
    """Fit as many cycles as possible, then lengthen them to leave the fewest rows over."""
    return nobs // max(1, nobs // shortest_cycle) - 1


def run_rpt(sample: Sample, n_shifts: int, ordering: Integers) -> RPTResult:
    sample.require_one_column("RPT")
    sample.require_one_block("RPT")
    if n_shifts == 0:
        raise PalmError("RPT does not apply to a single row. Give it more rows.")
    responses = sample.adjusted
    observed, permuted = np.empty((2, n_shifts, responses.shape[1]))
    with start_workers(1, progress=False):
        for shift in range(n_shifts):
            permutation = shift_cycles(ordering, n_shifts + 1, shift + 1)
            residual = _tested_residual(sample, permutation)
            observed[shift] = np.abs(residual @ responses)
            permuted[shift] = np.abs(residual[np.argsort(permutation)] @ responses)

    def pvalue_against(threshold: Floats) -> float | Floats:
        count = np.count_nonzero(permuted >= threshold - sample.tolerance, axis=0)
        return sample.report((1 + count) / (n_shifts + 1))

    return RPTResult(
        pvalue=pvalue_against(observed.min(axis=0)),
        pvalue_empirical=pvalue_against(observed),
        n_shifts=n_shifts,
        ordering=read_only(ordering),
    )


def shift_cycles(ordering: Integers, cycle_length: int, shift: int) -> Integers:
    """Return the permutation that sends each row `shift` places along its cycle."""
    cycles = ordering[: len(ordering) - len(ordering) % cycle_length].reshape(-1, cycle_length)
    permutation = np.arange(len(ordering))
    permutation[cycles] = np.roll(cycles, -shift, axis=1)
    return permutation


def _tested_residual(sample: Sample, permutation: Integers) -> Floats:
    """The residual on `[Z, PZ]` of the tested column, scaled to a unit residual on `Z`."""
    controls, tested = sample.spans.controls, sample.spans.tested[:, 0]
    moved = controls[permutation]
    moved -= controls @ (controls.T @ moved)
    directions, sizes, _ = np.linalg.svd(moved, full_matrices=False)
    directions = directions[:, sizes > NEGLIGIBLE_CONTROL]
    residual = tested - directions @ (directions.T @ tested)
    if np.linalg.norm(residual) <= NEGLIGIBLE_TESTED:
        nobs, n_controls = controls.shape
        reason = "for one of its shifts, the tested column lies in the span of the controls and "
        reason += "the shifted controls"
        if nobs <= 2 * n_controls:
            reason = f"{nobs:,} rows are too few for {n_controls:,} control column(s)"
        raise PalmError(
            f"RPT does not apply to this design: {reason}, so its p-value would be 1 whatever "
            "the response. Use another method."
        )
    return residual
