"""A user's own loss, which must satisfy Condition 1 of the paper."""

from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.errors import PalmError, warn
from palmformula.geometry.linear_algebra import column_scales
from palmformula.options import Loss
from palmformula.statistics.base import Comparisons, PairedStatistic, agree_with
from palmformula.statistics.verdicts import judge

_RELATIVE_TIE = 1e-10
# Loose enough for an iterative solver; a loss that breaks an invariance misses by far more.
_RELATIVE_PROBE = 1e-5
# Not a seed that people type: simulated columns must not equal the probe's response.
_PROBE_SEED = 0x7C3A_91E5_D20B_648F


@dataclass(eq=False)
class CustomLoss(PairedStatistic):
    """Calls `loss(y, X, [Z, PZ])` and `loss(y, PX, [Z, PZ])`, always on the calling thread.

    `y` is the residual on `Z`, so that large coefficients on the controls cost no digits.
    """

    loss: Loss
    tested: Floats
    controls: Floats

    @property
    def is_exact(self) -> bool:
        # The loss may depend on more than the span of the controls, so they must not move at all.
        return self.view.n_moved_controls == 0

    def compare(self, null_value: Floats, workers: Workers) -> Comparisons:
        response = self.responses.under_null(null_value)[:, 0]

        def compare_one(number: int) -> list[float]:
            rows: Integers = self.permutations.take_rows(np.array([number]))[0]
            both = np.hstack([self.controls, self.controls[rows]])
            return [_call(self.loss, response, x, both) for x in (self.tested, self.tested[rows])]

        pairs = workers.serial().map(compare_one, range(self.permutations.count), "Permuting")
        losses = np.array(pairs).reshape(-1, 2)
        # Where [Z, PZ] fits exactly both losses are rounding noise; the plain fit gives a scale.
        plain = _call(self.loss, response, self.tested, np.hstack([self.controls] * 2))
        # A tie must also survive the rounding of the stored response, which may be all of it.
        rounding = self.responses.tolerance_at(self.responses.shifts(null_value))[0]
        relative = _RELATIVE_TIE + 2 * rounding / max(np.linalg.norm(response), rounding)
        tolerance = relative * (np.abs(losses).max(axis=1) + 1e-3 * abs(plain))
        verdicts = judge(losses[:, 0], losses[:, 1], "less", tolerance)
        return Comparisons(agree_with(losses, verdicts), verdicts, *self.visibility(workers))


def warn_if_reversed(loss: Loss, tested: Floats, controls: Floats, direction: Floats) -> None:
    """A statistic such as |t| keeps the level, but its p-value tends to 1 under an effect.

    `direction` is a unit residual of the tested columns on the controls.
    """
    rng, n_rows = np.random.default_rng(_PROBE_SEED), len(tested)
    strong = rng.standard_normal(n_rows) + 100 * np.sqrt(n_rows) * direction
    both = np.hstack([controls] * 2)
    right, wrong = (_call(loss, strong, x, both) for x in (tested, rng.permutation(tested)))
    if right - wrong > 0.5 * max(abs(right), abs(wrong)) + 1e-6:
        warn(
            "The statistic is larger for a model that fits than for one that does not, so "
            "the test has no power. It must be a loss: return its negative."
        )


def check_invariances(loss: Loss, tested: Floats, controls: Floats) -> None:
    """Refuse a loss that fails Condition 1 on a made-up response for this design."""
    rng = np.random.default_rng(_PROBE_SEED)
    n_rows, n_controls = len(controls), controls.shape[1]
    response, rows = rng.standard_normal(n_rows), rng.permutation(n_rows)
    # Shuffled controls may fit everything, which hides any fault, so unshuffled ones come first.
    unshuffled = np.hstack([controls, controls])
    plain = _call(loss, response, tested, unshuffled)
    for both in (unshuffled, np.hstack([controls, controls[rng.permutation(n_rows)]])):
        combination = both @ (rng.standard_normal(2 * n_controls) / column_scales(both))
        probes = {
            "it is called again with the same arguments": (response, tested, both),
            "a combination of the controls is added to y": (
                response + np.sqrt(n_rows) * combination,
                tested,
                both,
            ),
            "the control columns are reordered": (response, tested, np.roll(both, n_controls, 1)),
            "all rows are reordered together": (response[rows], tested[rows], both[rows]),
        }
        expected = _call(loss, response, tested, both)
        for change, arguments in probes.items():
            found = _call(loss, *arguments)
            if abs(found - expected) > _RELATIVE_PROBE * max(abs(expected), abs(plain)) + 1e-12:
                raise PalmError(
                    f"The statistic changes from {expected:.6g} to {found:.6g} when {change}, so "
                    "the test would not be valid. Use a loss of the residuals from a converged, "
                    "unpenalised fit of y on the tested columns and the controls."
                )


def _call(loss: Loss, *arguments: Floats) -> float:
    value = loss(*(argument.copy() for argument in arguments))
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "iuf" or not np.isfinite(number).all():
        raise PalmError(
            f"The statistic returned {value!r}. It must return one finite number, the loss of "
            "fitting y on the tested columns and the controls, even if those are rank-deficient."
        )
    return float(number.item())
