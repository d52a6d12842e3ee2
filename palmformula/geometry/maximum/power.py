"""The power of the maximised test, estimated from the design alone. No guarantee rests on it."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from palmformula._support.arrays import Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.cones import Null
from palmformula.geometry.maximum.effort import USUAL_DRAWS, ceded, work_for
from palmformula.geometry.maximum.images import SEED, Images
from palmformula.geometry.maximum.witnesses import last_accepted

_LEAST_RESIDUALS, _MOST_RESIDUALS, _MOST_CELLS = 8, 12, 400_000
# Measured on normal designs, as z-scores: what a climb misses, and more for each control.
_MISSED, _MISSED_FOR_CONTROL = 0.01, 0.005


def estimated_power(images: Images, residual_df: int, alpha: float, effect: float) -> float:
    """Return the two-sided power under normal errors, for an effect of this length in error SDs.

    For a few simulated residuals, climb to the worst direction and find the critical value there.
    Then allow for the usual number of draws, and for what the bounded effort cedes.
    """
    if residual_df < 1:
        return 0.0
    is_sampled = not _is_whole_group(images)
    if is_sampled:
        images = _with_more_draws(images)
    tested, draws = images.overlaps.tested, images.overlaps.count
    count = min(_LEAST_RESIDUALS * math.ceil(USUAL_DRAWS / draws), _MOST_RESIDUALS)
    rng, scores = np.random.default_rng(SEED + 1), []
    errors = rng.standard_normal((len(images.basis), count))
    for case in images.worst_cases(errors, np.zeros(count), "two-sided", Workers()):
        if case.target(alpha) < 0:
            return 0.0
        typical = _made_typical(case.null(rng.standard_normal(tested), alpha), residual_df)
        null = last_accepted(typical, case.target(alpha))
        statistic = (null.distance / null.response.length) ** 2 * residual_df / tested
        score = -special.ndtri(special.fdtrc(tested, residual_df, statistic) / 2)
        scores.append(score + _ceded(null) - is_sampled * _extra_noise(null, alpha))
    levels = np.clip(2 * special.ndtr(-np.array(scores)), 1e-12, 1 - 1e-12)
    critical = special.fdtri(tested, residual_df, 1 - levels)
    powers = 1 - special.ncfdtr(tested, residual_df, effect**2, critical)
    return float(np.mean(np.nan_to_num(powers)))


def _made_typical(null: Null, residual_df: int) -> Null:
    """Give the residual's products the mean square that normal errors have.

    The simulated residual still has a part along the controls that the group keeps.
    """
    response = null.response
    unexplained = 1 - np.square(response.overlaps.products).sum(axis=0).mean()
    ratio = max(unexplained, 0.0) / residual_df / max(np.square(response.products).mean(), 1e-30)
    return replace(null, response=replace(response, products=math.sqrt(ratio) * response.products))


def _ceded(null: Null) -> float:
    controls = null.response.overlaps.controls
    work = work_for(controls, USUAL_DRAWS)
    missed = _MISSED + _MISSED_FOR_CONTROL * controls
    return missed + ceded(controls, null.radius, work, USUAL_DRAWS)


def _extra_noise(null: Null, alpha: float) -> float:
    """How much more Monte Carlo noise the climb finds than it would with the usual draws."""
    overlaps = null.response.overlaps
    density = math.exp(-(special.ndtri(alpha / 2) ** 2) / 2) * math.sqrt(2 / math.pi)
    error = math.sqrt(alpha * (1 - alpha)) / density * (overlaps.count**-0.5 - USUAL_DRAWS**-0.5)
    return 1.2 * math.sqrt(overlaps.controls * min(null.radius, 1.0)) * max(error, 0.0)


def _is_whole_group(images: Images) -> bool:
    """A whole group holds each element's inverse, so the sum of `W' g W` is symmetric."""
    total = images.overlaps.products.sum(axis=2)
    return bool(np.abs(total - total.T).max() < 1e-9)


def _with_more_draws(images: Images) -> Images:
    """Multiply pairs of draws, for as many more as are cheap, up to the usual number."""
    count, tested = images.overlaps.count, images.overlaps.tested
    wanted = min(USUAL_DRAWS, _MOST_CELLS // len(images.basis), count**2)
    if wanted <= count:
        return images
    table = images.rows(np.arange(count))

    def rows(numbers: Integers) -> Integers:
        first, second = numbers % count, (numbers + 1 + numbers // count) % count
        return table[first[:, None], table[second]]

    return Images.of(images.basis[:, tested:], images.basis[:, :tested], rows, wanted, Workers())
