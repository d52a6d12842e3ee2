"""Probes of a user's loss, on made-up responses, for the conditions that a proof needs."""

from collections.abc import Callable, Iterator

import numpy as np

from palmformula._support.arrays import Floats
from palmformula.errors import PalmError, warn
from palmformula.geometry.linear_algebra import column_scales, orthonormal_basis
from palmformula.options import Loss
from palmformula.statistics.custom import RELATIVE_PROBE, call

# Not a seed that people type: simulated columns must not equal the probe's response.
_PROBE_SEED = 0x7C3A_91E5_D20B_648F
_FIT_REMEDY = (
    "Use a loss of the residuals from a converged, unpenalised fit of y on the tested columns and "
    "the controls."
)

_Arguments = tuple[Floats, Floats, Floats]
# From a generator and the arguments of the loss: the changes that must leave the loss alone.
_Changes = Callable[[np.random.Generator, Floats, Floats, Floats], dict[str, _Arguments]]


def warn_if_reversed(loss: Loss, tested: Floats, controls: Floats, direction: Floats) -> None:
    """A statistic such as |t| keeps the level, but its p-value tends to 1 under an effect.

    `direction` is a unit residual of the tested columns on the controls.
    """
    rng, n_rows = np.random.default_rng(_PROBE_SEED), len(tested)
    strong = rng.standard_normal(n_rows) + 100 * np.sqrt(n_rows) * direction
    both = np.hstack([controls] * 2)
    right, wrong = (call(loss, strong, x, both) for x in (tested, rng.permutation(tested)))
    if right - wrong > 0.5 * max(abs(right), abs(wrong)) + 1e-6:
        warn(
            "The statistic is larger for a model that fits than for one that does not, so "
            "the test has no power. It must be a loss: return its negative."
        )


def check_invariances(loss: Loss, tested: Floats, controls: Floats) -> None:
    """Refuse a loss that fails Condition 1 on this design."""

    def changes(rng: np.random.Generator, y: Floats, x: Floats, z: Floats) -> dict[str, _Arguments]:
        rows, combination = (
            rng.permutation(len(y)),
            z @ (rng.standard_normal(len(z.T)) / column_scales(z)),
        )
        return {
            "it is called again with the same arguments": (y, x, z),
            "a combination of the controls is added to y": (
                y + np.sqrt(len(y)) * combination,
                x,
                z,
            ),
            "the control columns are reordered": (y, x, np.roll(z, len(z.T) // 2, 1)),
            "all rows are reordered together": (y[rows], x[rows], z[rows]),
        }

    for failure in _failures(loss, tested, controls, changes):
        raise PalmError(f"{failure}, so the test would not be valid. {_FIT_REMEDY}")


def check_sign_invariance(loss: Loss, tested: Floats, controls: Floats) -> None:
    """Refuse a loss that flips of the rows would change."""

    def changes(rng: np.random.Generator, y: Floats, x: Floats, z: Floats) -> dict[str, _Arguments]:
        patterns = {"some": rng.choice([-1.0, 1.0], len(y)), "all": np.full(len(y), -1.0)}
        return {
            f"{which} rows of all its arguments change sign": (
                s * y,
                s[:, None] * x,
                s[:, None] * z,
            )
            for which, s in patterns.items()
        }

    for failure in _failures(loss, tested, controls, changes):
        raise PalmError(
            f"{failure}, so a test by sign flips would not be valid. Use a loss that treats "
            "positive and negative residuals alike, and that adds no intercept of its own."
        )


def sees_only_span(loss: Loss, tested: Floats, controls: Floats) -> bool:
    """Whether the loss stays the same when other columns with the controls' span replace them."""

    def changes(rng: np.random.Generator, y: Floats, x: Floats, z: Floats) -> dict[str, _Arguments]:
        basis = orthonormal_basis(z)
        mixed = basis @ rng.standard_normal((len(basis.T), len(z.T)))
        shuffled = (z * rng.choice([-1.0, 1.0], len(z.T)))[:, rng.permutation(len(z.T))]
        return {"mixed": (y, x, mixed), "shuffled": (y, x, shuffled)}

    return next(_failures(loss, tested, controls, changes), None) is None


def _failures(loss: Loss, tested: Floats, controls: Floats, changes: _Changes) -> Iterator[str]:
    rng = np.random.default_rng(_PROBE_SEED)
    response = rng.standard_normal(len(controls))
    # Shuffled controls may fit everything, which hides any fault, so unshuffled ones come first.
    unshuffled = np.hstack([controls, controls])
    plain = call(loss, response, tested, unshuffled)
    for both in (unshuffled, np.hstack([controls, rng.permutation(controls)])):
        expected = call(loss, response, tested, both)
        for change, arguments in changes(rng, response, tested, both).items():
            found = call(loss, *arguments)
            if abs(found - expected) > RELATIVE_PROBE * max(abs(expected), abs(plain)) + 1e-12:
                yield f"The statistic changes from {expected:.6g} to {found:.6g} when {change}"
