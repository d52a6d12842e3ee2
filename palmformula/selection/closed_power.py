"""The power of a closed test whose group is a product of cycles, from the design alone.

A cycle of order `L` splits its rows into frequencies, and a rotation by `g` multiplies the score
`eta_c* y` of frequency `w` by `exp(2 pi i w g / L)`. A set that flips is a cycle of order 2. The
power depends on the design only through the shares `eta_c* eta_c` of those components.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from palmformula._support.arrays import Floats, Integers

# A stack of Hermitian matrices, real or complex.
Hermitians = NDArray[Any]

# Below this part of the tested columns' squared length, a share is taken for rounding.
NEGLIGIBLE_SHARE = 1e-10
_POOL = 160_000
_TIE, _ROUNDING = 1e-9, 1e-13
_USUAL_DRAWS, _MOST_DRAWS = 2000, 50_000
_COMPARISONS, _FEWEST_NOISES, _MOST_NOISES = 32_000, 8, 256
_PRECISION, _MOST_ROUNDS = 0.006, 16


class Goal(NamedTuple):
    """The test whose power is wanted; `effect` is a length in error standard deviations."""

    alpha: float
    effect: float
    one_sided: bool = False


def closed_power(shares: Hermitians, orders: Sequence[int], goal: Goal) -> float:
    """The power under equal normal errors, averaged over the directions of the effect.

    `shares` has one d x d matrix for each frequency 1 .. L // 2 of each cycle in turn, with that
    of the conjugate frequency added in. The response is `t eta v + r u`, with `u` a unit vector
    orthogonal to `eta v`. For each simulated `u` the critical `t / r` is found exactly, and `t`
    and `r` are integrated out by the noncentral t distribution.
    """
    strengths = np.trace(shares.real, axis1=1, axis2=2)
    if strengths.sum() <= NEGLIGIBLE_SHARE or goal.alpha * 1.1 * _MOST_DRAWS < 1:
        return 0.0
    rng = np.random.default_rng(0)
    phases, is_complex = _phases(orders, _elements(orders, strengths, goal.alpha, rng))
    # The losses that leave p <= alpha, apart from the identity's.
    affordable = math.floor(goal.alpha * len(phases) + _TIE) - 1
    if affordable < 0 or sum(orders) - len(orders) < 2:
        return 0.0
    count = min(max(_COMPARISONS // (len(phases) * shares.shape[1]), _FEWEST_NOISES), _MOST_NOISES)
    own = _in_own_basis(shares, rng)

    def simulate() -> Floats:
        shares, directions, lengths = _whitened(own, count, rng)
        noise = rng.standard_normal((len(shares), shares.shape[1], count))
        if is_complex.any():
            noise = noise + 1j * is_complex[:, None, None] * rng.standard_normal(noise.shape)
        signals = _turned(phases, shares @ directions)
        scores = _turned(phases, _roots(shares) @ noise)
        along = (scores[0] * directions).sum(axis=0)
        scores -= signals * along
        df = shares.shape[1] * (sum(orders) - len(orders)) - 1
        spreads = np.sqrt(((np.abs(noise) ** 2).sum(axis=(0, 1)) - along**2) / df)
        losses = _last_losses(signals, scores, goal.one_sided)
        critical = -np.partition(-losses[1:], affordable, axis=0)[affordable] / spreads
        shifts = goal.effect * lengths
        return t_tail(critical, df, shifts) + (
            0 if goal.one_sided else t_tail(critical, df, -shifts)
        )

    powers = simulate()
    while powers.var() > _PRECISION**2 * len(powers) and len(powers) < _MOST_ROUNDS * count:
        powers = np.append(powers, simulate())
    return float(powers.mean())


def _turned(phases: NDArray[Any], scores: NDArray[Any]) -> Floats:
    """For each element, the real part of the sum of the components' turned scores."""
    if np.iscomplexobj(phases):
        phases, scores = (
            np.hstack([phases.real, -phases.imag]),
            np.concatenate([scores.real, scores.imag]),
        )
    return np.tensordot(phases, scores.real, 1)


def t_tail(critical: Floats, df: float, shift: Floats) -> Floats:
    """P(T > critical) for a noncentral t; SciPy gives NaN far out in either tail."""
    tail = special.nctdtr(df, -shift, -np.clip(critical, -1e6, 1e6))
    return np.where(np.isnan(tail), shift > critical, tail) * np.isfinite(critical)


def _elements(
    orders: Sequence[int], strengths: Floats, alpha: float, rng: np.random.Generator
) -> Integers:
    """The turns of each cycle, the identity first: the whole group, or draws from it.

    All noises share the draws, so these are stratified by how much of `eta` they leave in place.
    """
    wanted = min(max(min(50 / alpha, _USUAL_DRAWS), 2 / alpha, _USUAL_DRAWS / 2), _MOST_DRAWS)
    if math.prod(orders) <= 1.1 * wanted:
        return np.indices(tuple(orders)).reshape(len(orders), -1).T
    stride = max(_POOL // (round(wanted) * max(len(orders), 16)), 1)
    turns = (rng.random((len(orders), stride * round(wanted))).T * orders).astype(np.int64)
    nearness = np.zeros(len(turns))
    for cycle, part in enumerate(np.split(strengths, np.cumsum(np.floor_divide(orders, 2))[:-1])):
        nearness += (_multipliers(orders[cycle]).real @ part)[turns[:, cycle]]
    # Chance, not rounding, orders those that are equally near.
    turns = turns[np.argsort(nearness + 1e-4 * rng.random(len(turns)))[stride // 2 :: stride]]
    turns = rng.permutation(turns)
    turns[0] = 0
    return turns


def _phases(orders: Sequence[int], turns: Integers) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Each element's multiplier of each component, and which components are complex."""
    if max(orders) == 2:
        return 1.0 - 2.0 * turns, np.zeros(len(orders), dtype=bool)
    columns, is_complex = [], []
    for cycle, order in enumerate(orders):
        columns.append(_multipliers(order)[turns[:, cycle]])
        is_complex.append(2 * np.arange(1, order // 2 + 1) < order)
    return np.hstack(columns), np.concatenate(is_complex)


def _multipliers(order: int) -> NDArray[Any]:
    """For each turn of a cycle, the multipliers of its frequencies."""
    return np.exp(2j * np.pi / order * np.outer(np.arange(order), np.arange(1, order // 2 + 1)))


def _in_own_basis(shares: Hermitians, rng: np.random.Generator) -> Hermitians:
    """Turn to axes that the shares define, so that the simulation ignores the coding of X."""
    first, second = np.tensordot(rng.random((2, len(shares))), shares.real, 1)
    axes = np.linalg.eigh(first)[1]
    axes = axes * np.where((axes.T @ second @ axes)[-1] < -_TIE, -1.0, 1.0)
    return axes.T @ shares @ axes


def _whitened(
    shares: Hermitians, count: int, rng: np.random.Generator
) -> tuple[Hermitians, Floats, Floats]:
    """The shares of an orthonormal `eta`; and unit effects' directions and lengths in its span."""
    values, axes = np.linalg.eigh(shares.real.sum(axis=0))
    kept = values > NEGLIGIBLE_SHARE / len(values)
    # The symmetric root is free of the signs that eigh gives its vectors.
    back = axes.T if kept.all() else np.eye(kept.sum())
    axes, roots = axes[:, kept], np.sqrt(values[kept])
    effects = rng.standard_normal((len(values), count)) if len(values) > 1 else np.ones((1, count))
    seen = ((axes * roots) @ back).T @ (effects / np.linalg.norm(effects, axis=0))
    lengths = np.linalg.norm(seen, axis=0)
    whitener = (axes / roots) @ back
    return whitener.T @ shares @ whitener, seen / lengths, lengths


def _roots(shares: Hermitians) -> Hermitians:
    values, axes = np.linalg.eigh(shares)
    roots = np.sqrt(np.where(values > _ROUNDING, values, 0.0))
    return (axes * roots[:, None, :]) @ axes.conj().transpose(0, 2, 1)


def _last_losses(signals: Floats, scores: Floats, one_sided: bool) -> Floats:
    """The largest `t` at which `t signal + score` is as extreme as it is for the identity."""
    if one_sided:
        lead = 1 - signals[:, 0]
        return np.where(lead > _TIE, scores[:, 0] / np.maximum(lead, _TIE), np.inf)
    lead = 1 - np.einsum("gin,gin->gn", signals, signals)
    cross = np.einsum("gin,gin->gn", signals, scores)
    squares = np.einsum("gin,gin->gn", scores, scores)
    discriminant = cross**2 + lead * (squares - squares[0])
    root = np.where(discriminant > 0, cross + np.sqrt(np.abs(discriminant)), 0.0)
    return np.where(lead > _TIE, np.maximum(root, 0.0) / np.maximum(lead, _TIE), np.inf)
