"""The power of a group, simulated from the design alone."""

import math

import numpy as np
from scipy import special

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula._support.parallel import Workers
from palmformula.geometry.linear_algebra import column_lengths
from palmformula.geometry.projections import Projector, retained_and_separation
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.permutations import Permutations
from palmformula.selection.outcome import SCORE_TOLERANCE, Assessment, derive_key

REFERENCE_POWER = 0.8
# The critical effect varies less from one error vector to the next as the rows grow.
_NOISE_NUMBERS, _FEWEST_NOISES, _MOST_NOISES = 10_000, 4, 96
# With fewer losses to spare, the largest draws understate the tail, which is then extended.
_FEWEST_LOSSES, _TAIL_ANCHORS = 2, (10, 200)
# With fewer operations, threads lose more in handing over the GIL than they gain.
_WORTH_THREADS = 5e7


class PowerSimulator:
    """Power under normal errors at the effect where the F-test has 80%, with ties lost in full.

    Write the response as `t u + e`, with `u` a unit tested direction and `e` orthogonal to it.
    For each simulated `e` the smallest rejected `t` is found exactly, and `t` is then integrated
    out, so that a few dozen error vectors do the work of thousands. All groups share them.
    """

    def __init__(self, spans: Spans, alpha: float, key: int, workers: Workers) -> None:
        self._alpha, self._key, self._workers = alpha, key, workers
        self.limit = max(REFERENCE_POWER, (1 + alpha) / 2)
        self._effect = reference_effect(spans, alpha, self.limit)
        n_rows = len(spans.tested)
        count = min(max(_NOISE_NUMBERS // n_rows, _FEWEST_NOISES), _MOST_NOISES)
        noise = np.random.default_rng(derive_key(key, 0)).standard_normal((n_rows, count))
        # The direction comes from the noise, so it does not depend on the coding of X.
        along = spans.tested.T @ noise
        self._directions = along / column_lengths(along)
        self._noise = noise - spans.controls @ (spans.controls.T @ noise) - spans.tested @ along
        if spans.rank > 1:
            others = np.roll(along, 1, axis=1)
            others -= self._directions * np.einsum("ij,ij->j", others, self._directions)
            self._noise += spans.tested @ others

    def assess(self, view: GroupView, draws: int, stream: int = 1) -> Assessment:
        permutations = Permutations.covering(view.group, draws, derive_key(self._key, stream))
        projector = Projector(view, self._noise)

        def assess_chunk(numbers: Integers) -> tuple[Floats, Floats]:
            projections = projector(permutations.take(numbers))
            return retained_and_separation(projections)[:, 1], self._last_losses(projections)

        is_brief = permutations.count * view.operations < _WORTH_THREADS
        workers = self._workers.serial() if is_brief else self._workers
        parts = workers.map(assess_chunk, projector.chunks(permutations))
        separations, last_losses = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        powers = (self._power(view, permutations, last_losses, each) for each in self._levels(view))
        return Assessment.of(separations, self._alpha, *powers)

    def _power(
        self, view: GroupView, permutations: Permutations, last_losses: Floats, level: float
    ) -> float:
        # Losses that still leave p <= level. The draws stand in for the test's many more.
        affordable = math.floor(level * (permutations.count + 1) + 1e-9)
        affordable -= permutations.is_enumerated
        if not (0 <= affordable < permutations.count and view.group.can_reach(level)):
            return 0.0
        critical = _largest_but(last_losses, affordable)
        if affordable < _FEWEST_LOSSES and not permutations.is_enumerated:
            df = max(view.spans.residual_df - view.n_moved_controls, 1)
            critical = np.fmax(critical, _extend_tail(last_losses, level, df))
        return float(special.ndtr(self._effect - critical).mean())

    def _levels(self, view: GroupView) -> tuple[float, float]:
        """What the paper's p-value must reach for it, and for the guaranteed one, to reject."""
        return self._alpha, self._alpha if view.preserves_controls else self._alpha / 2

    def _last_losses(self, projections: Floats) -> Floats:
        """The largest `t` at which each comparison is not won, in rows for `e` and for `-e`."""
        out = np.empty((2 * self._directions.shape[1], len(projections)))
        _find_larger_roots(projections, self._directions, out)
        return out

    def approximate(self, view: GroupView, separation: float) -> Assessment:
        """The power if every permutation had this `D`, as nearly holds in large designs."""
        shift = special.ndtri(self.limit) - special.ndtri(self._alpha / 2)
        inflation = math.sqrt((2 - separation) / separation) if separation > 0 else math.inf
        powers = special.ndtr(shift + inflation * special.ndtri(np.divide(self._levels(view), 2)))
        return Assessment(math.nan, math.nan, *powers.tolist())


def reference_effect(spans: Spans, alpha: float, power: float) -> float:
    """The length of the effect, in error standard deviations, at which the F-test has `power`."""
    df = max(spans.residual_df, 1)
    critical = special.fdtri(spans.rank, df, 1 - alpha)
    # Bisection on the logarithm: SciPy's own inverse gives up on few degrees of freedom.
    low, high = 1e-3, 1e3
    for _ in range(40):
        middle = math.sqrt(low * high)
        if special.ncfdtr(spans.rank, df, middle**2, critical) > 1 - power:
            low = middle
        else:
            high = middle
    return high


@compiled
def _find_larger_roots(projections: Floats, directions: Floats, out: Floats) -> None:
    """Solve `square t^2 + 2 cross t + own = 0`, the observed side's advantage in equation 1."""
    rank, n_noises = directions.shape
    for noise in range(n_noises):
        for draw in range(len(projections)):
            square = cross = own = 0.0
            for side in range(2):
                sign = 1.0 - 2.0 * side
                for i in range(rank):
                    of_effect, of_noise = 0.0, projections[draw, side, i, rank + noise]
                    for j in range(rank):
                        of_effect += projections[draw, side, i, j] * directions[j, noise]
                    square += sign * of_effect * of_effect
                    cross += sign * of_effect * of_noise
                    own += sign * of_noise * of_noise
            discriminant, reach = cross * cross - square * own, 0.0
            if square <= SCORE_TOLERANCE:
                square, reach = 1.0, math.inf
            elif discriminant < -SCORE_TOLERANCE:
                reach = -math.inf
            elif discriminant > 0:
                reach = math.sqrt(discriminant)
            out[noise, draw] = (reach - cross) / square
            out[n_noises + noise, draw] = (reach + cross) / square


def _largest_but(values: Floats, count: int) -> Floats:
    """In each row, the largest value that is left once `count` are taken off. Reorders the rows."""
    place = values.shape[1] - 1 - count
    values.partition(place)
    return values[:, place].copy()


def _extend_tail(last_losses: Floats, level: float, df: int) -> Floats:
    """Return the quantile at a level that is too small for the draws to show it.

    For a shuffle that acts like a random rotation, the quantiles are linear in those of Student's
    t. The line is drawn through two that the draws do show. NaN means that there is no such line.
    """
    count = last_losses.shape[1]
    counts = np.minimum(_TAIL_ANCHORS, [count // 20, count // 2])
    far, near = (_largest_but(last_losses, each) for each in counts)
    scores = -special.stdtrit(df, np.append((counts + 1) / (count + 1), level) / 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return far + (far - near) * (scores[2] - scores[0]) / (scores[0] - scores[1])
