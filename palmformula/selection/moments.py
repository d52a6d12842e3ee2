"""What a partition loses on average, in closed form, and a search that lowers it.

Let `V` and `X` be the bases of the controls and of the tested columns, centred within blocks.
Block `b` has `m` rows, the cross-product `W_b` of `V`, and the sums of squares `t` of `V` and
`s` of `X`; `W` is the sum of the `W_b`. With `A` the residual of `PZ` on `Z`, over the group

    G = E[A'A]     = 2W - W W - sum(t W_b / (m - 1))
    N = E[A'X X'A] = V'X X'V + sum(s W_b / (m - 1))

so `PZ` takes about `trace(N / G)` of `X`. `PX` takes the square of its inner product with `X`,
which has mean `1 - sum(s)` and variance `sum(s^2 / (m - 1))`.

The loss is small when the controls vary mostly in blocks where `X` does not: `PZ` then spends
its directions on rows that say little about the effect.
"""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.geometry.view import GroupView
from palmformula.groups.partition import Partition
from palmformula.selection.moves import REAL_GAIN, draw_partners

_RIDGE = 1e-6
PARTNERS = 6
# Power suffers from the tail of X'PX, not only from its mean square.
_CAUTION = 2.0


class Losses(NamedTuple):
    """The shares of `X` that `PZ` takes, and that the mean and the variance of `X'PX` take."""

    controls: float
    bias: float
    variance: float

    @classmethod
    def of(cls, view: GroupView) -> "Losses":
        rank, starts, sizes = view.spans.rank, view.group.bounds[:-1], np.diff(view.group.bounds)
        columns = _scaled(view)
        controls, tested = columns[:, :-rank], columns[:, -rank:]
        of_controls, of_tested = (
            np.add.reduceat(np.einsum("ij,ij->i", part, part), starts)
            for part in (controls, tested / np.sqrt(rank))
        )

        def weighted(squares: Floats) -> Floats:
            return controls.T @ (controls * np.repeat(squares / (sizes - 1), sizes)[:, None])

        within, overlap = np.diag(view.spread**2), controls.T @ tested
        gram = 2 * within - within**2 - weighted(of_controls) + _RIDGE * np.eye(len(within))
        exposure = overlap @ overlap.T / rank + weighted(of_tested)
        return cls(
            float(np.trace(np.linalg.solve(gram, exposure))),
            float(np.square(np.eye(rank) - tested.T @ tested).sum() / rank),
            float((of_tested**2 / (sizes - 1)).sum()),
        )

    @property
    def total(self) -> float:
        return self.controls + self.bias + _CAUTION * self.variance

    @property
    def separation(self) -> float:
        """A typical `D`."""
        return max(1 - self.controls, 0.0) * max(1 - self.bias - self.variance, 0.0)


def descend(
    view: GroupView, partition: Partition, sweeps: int, rng: np.random.Generator
) -> tuple[Partition, float]:
    """Send each moving row of the view in turn to the block that lowers the loss most.

    Returns the partition and its loss, which is `Losses.total`.
    """
    labels = partition.codes.copy()
    partners = np.array([draw_partners(view.group, PARTNERS, rng) for _ in range(sweeps)])
    loss = _descend(_scaled(view), view.spans.rank, partners, labels)
    return Partition(labels), loss


def _scaled(view: GroupView) -> Floats:
    return view.within * np.append(view.spread, np.ones(view.spans.rank))


@compiled
def _descend(columns: Floats, rank: int, partners: Integers, labels: Integers) -> float:
    n_rows, width = columns.shape
    sizes, means = np.zeros(n_rows), np.zeros((n_rows, width))
    products, totals = np.zeros((n_rows, width, width)), np.zeros((3, width, width))
    work, gap = np.zeros((width - rank, width - rank)), np.zeros(width)
    for row in range(n_rows):
        block = labels[row]
        _shift(columns[row], 1.0, block, rank, sizes, means, products, totals, gap)
    lowest = _loss(totals, rank, work)
    visited = np.zeros(n_rows)
    for sweep in range(len(partners)):
        for row in range(n_rows):
            values, best, stamp = columns[row], labels[row], sweep * n_rows + row + 1.0
            _shift(values, -1.0, best, rank, sizes, means, products, totals, gap)
            visited[best] = stamp
            # The first option is an empty block, which fixes the row.
            empty = best if sizes[best] == 0 else 0
            while sizes[empty]:
                empty += 1
            for option in range(-1, partners.shape[2]):
                block = labels[partners[sweep, row, option]] if option >= 0 else empty
                # New pairs would let the search fit the mean of the loss at the cost of its tail.
                if visited[block] != stamp and sizes[block] != 1:
                    visited[block] = stamp
                    _shift(values, 1.0, block, rank, sizes, means, products, totals, gap)
                    loss = _loss(totals, rank, work)
                    _shift(values, -1.0, block, rank, sizes, means, products, totals, gap)
                    if loss < lowest - REAL_GAIN:
                        best, lowest = block, loss
            labels[row] = best
            _shift(values, 1.0, best, rank, sizes, means, products, totals, gap)
    return lowest


@compiled
def _shift(
    values: Floats,
    sign: float,
    block: int,
    rank: int,
    sizes: Floats,
    means: Floats,
    products: Floats,
    totals: Floats,
    gap: Floats,
) -> None:
    """Add a row to a block or take it out, and update the three sums over blocks.

    `totals` holds the sums of the cross-products, plain and weighted by `t` and by `s`.
    """
    width, before = len(values), sizes[block]
    after = sizes[block] = before + sign
    mean, product = means[block], products[block]
    weight = sign * before / after if after else 0.0
    old_controls = old_tested = new_controls = new_tested = 0.0
    for i in range(width):
        gap[i] = values[i] - mean[i]
        mean[i] = mean[i] + sign * gap[i] / after if after else 0.0
        old, new = product[i, i], product[i, i] + weight * gap[i] ** 2
        if i < width - rank:
            old_controls, new_controls = old_controls + old, new_controls + new
        else:
            old_tested, new_tested = old_tested + old / rank, new_tested + new / rank
    old_scale, new_scale = 1 / max(before - 1, 1.0), 1 / max(after - 1, 1.0)
    old_controls, old_tested = old_controls * old_scale, old_tested * old_scale
    new_controls, new_tested = new_controls * new_scale, new_tested * new_scale
    for i in range(width):
        line, plain, by_controls, by_tested = product[i], totals[0, i], totals[1, i], totals[2, i]
        scale = weight * gap[i]
        for j in range(width):
            old = line[j]
            new = line[j] = old + scale * gap[j]
            plain[j] += new - old
            by_controls[j] += new_controls * new - old_controls * old
            by_tested[j] += new_tested * new - old_tested * old


@compiled
def _loss(totals: Floats, rank: int, gram: Floats) -> float:
    moved, within = len(gram), totals[0]
    for i in range(moved):
        line = gram[i]
        for j in range(moved):
            line[j] = 2 * within[i, j] - totals[1, i, j]
        line[i] += _RIDGE
        for k in range(moved):
            weight, other = within[i, k], within[k]
            for j in range(moved):
                line[j] -= weight * other[j]
    # Gauss-Jordan inversion in place; G is positive definite, so it needs no pivoting.
    for k in range(moved):
        other = gram[k]
        scale, other[k] = 1 / other[k], 1.0
        for j in range(moved):
            other[j] *= scale
        for i in range(moved):
            if i != k:
                line = gram[i]
                weight, line[k] = line[k], 0.0
                for j in range(moved):
                    line[j] -= weight * other[j]
    loss = 0.0
    for i in range(moved):
        for j in range(moved):
            loss += gram[i, j] * totals[2, i, j]
    for k in range(moved, moved + rank):
        overlap, shared = within[k], 0.0
        for i in range(moved):
            for j in range(moved):
                shared += overlap[i] * gram[i, j] * overlap[j]
        for j in range(moved, moved + rank):
            shared += ((j == k) - overlap[j]) ** 2
        loss += (shared + _CAUTION * totals[2, k, k]) / rank
    return loss
