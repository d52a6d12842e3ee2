"""The power of the maximised test, estimated from the design alone. No guarantee rests on it."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import special

from palmformula._support.arrays import Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.cones import Null
from palmformula.geometry.maximum.effort import QUICK_CONTROLS, USUAL_DRAWS, ceded, work_for
from palmformula.geometry.maximum.images import SEED, Images
from palmformula.geometry.maximum.ladders import least_distance
from palmformula.geometry.maximum.witnesses import last_accepted

_LEAST_RESIDUALS, _MOST_RESIDUALS, _MOST_CELLS = 6, 12, 400_000
_PROBES, _PILOT_SHARE = 12, 0.02
# Measured on normal designs, as z-scores: what a climb misses, and more for each control.
_MISSED, _MISSED_FOR_CONTROL = 0.01, 0.005


def estimated_power(images: Images, residual_df: int, alpha: float, effect: float) -> float:
    """Return the two-sided power under normal errors, for an effect of this length in error SDs.

    For a few simulated residuals, find the critical value: by the real search where that is quick,
    and else by climbing to the worst direction and adding what the bounded effort cedes.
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
        null = _made_typical(case.null(rng.standard_normal(tested), alpha), residual_df)
        distance, missed = _critical_distance(null, case.target(alpha))
        statistic = (distance / null.response.length) ** 2 * residual_df / tested
        score = -special.ndtri(special.fdtrc(tested, residual_df, statistic) / 2)
        scores.append(score + missed - is_sampled * _extra_noise(null, alpha))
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


def _critical_distance(null: Null, target: int) -> tuple[float, float]:
    """Return a distance that starts to be rejected, and the z-score by which it is too hopeful."""
    controls = null.response.overlaps.controls
    work = work_for(controls, USUAL_DRAWS)
    if null.and_beyond and controls <= QUICK_CONTROLS:
        return least_distance(null, target, _PILOT_SHARE * work, Workers()), 0.0
    null = last_accepted(null, target)
    missed = _MISSED + _MISSED_FOR_CONTROL * controls
    return null.distance, missed + ceded(controls, null.radius, work, USUAL_DRAWS)


def _extra_noise(null: Null, alpha: float) -> float:
    """How much more Monte Carlo noise the climb finds than it would with the usual draws."""
    overlaps = null.response.overlaps
    density = math.exp(-(special.ndtri(alpha / 2) ** 2) / 2) * math.sqrt(2 / math.pi)
    error = math.sqrt(alpha * (1 - alpha)) / density * (overlaps.count**-0.5 - USUAL_DRAWS**-0.5)
    return 1.2 * math.sqrt(overlaps.controls * min(null.radius, 1.0)) * max(error, 0.0)


def _is_whole_group(images: Images) -> bool:
    """Whether products of a few draws are all draws again, or the identity."""
    basis, products = images.basis, images.overlaps.products
    known = np.dstack([products, np.eye(len(products))])
    pairs = itertools.pairwise(images.rows(np.arange(min(images.overlaps.count, _PROBES))))
    found = (basis.T @ basis[first[second]] for first, second in pairs)
    return all(np.abs(known - each[:, :, None]).max(axis=(0, 1)).min() < 1e-9 for each in found)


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
