"""Annealing of the units' places in the tables, on circular correlations.

Let `c(lag)` be the sum over a table of `x[j + lag] [z, x][j]`, less its mean over the lags. By
Parseval, the table's frequencies hold `c_x(0)` of the tested columns; the squares of their shares
sum to `|c_x|^2 / L`; and the squares of their products with the controls sum to `|c_z|^2 / L`. With
the controls' Gram matrices taken as multiples of the identity, the criterion of `shares` becomes

    c_x(0) - (a / 2) |c_x|^2 / L - weight |c_z|^2 / L,

which a swap updates in `O(L k)` operations, where exact shares would take `O(L k^3)`.
"""

from typing import cast

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.annealing import accepts, schedule
from palmformula.selection.closed_power import Hermitians

_NEAREST = 30
_DISTANCES, _SMALLEST_WINDOW, _LARGEST_WINDOW = 400_000, 8, 512
_FAR_SWAPS = 0.05
_WEIGHT = 0.3
_FIRST_TEMPERATURE = 0.1
# The slots of the two tables on trial. Numba would compile each step again for a plain 0 and 1.
_FIRST, _SECOND = cast(int, np.int64(0)), cast(int, np.int64(1))


def step_cost(length: int, depth: int, n_controls: int, n_tested: int) -> float:
    """The work of one proposal, with lines of `length` units of `depth` rows."""
    return 300 + length * n_tested * (depth + 1) * (40 + 2 * (n_controls + n_tested))


def frequency_grams(values: Floats, table: Integers) -> Hermitians:
    """The Gram matrices of `[Z, X]` at the frequencies 1 .. L // 2 of the unitary transform."""
    spectra = np.fft.rfft(values[table.T], axis=0, norm="ortho")[1:]
    spectra = spectra.reshape(len(spectra), -1, values.shape[2])
    return spectra.conj().transpose(0, 2, 1) @ spectra


class Swapper:
    """Swaps of two units in one block, mostly of similar ones, which change the criterion least.

    `values` has each unit's T rows of `[Z, X]`. The units are sorted by block, and then by X.
    """

    def __init__(self, values: Floats, blocks: Integers, n_controls: int, steepness: float) -> None:
        self._values, self._n_controls, self._steepness = values, n_controls, steepness
        sizes = np.bincount(blocks)
        self._sizes, self._starts = sizes[blocks], (np.cumsum(sizes) - sizes)[blocks]
        self._neighbours = _neighbours(values, blocks, n_controls)

    def anneal(
        self, tables: list[Integers], operations: float, warmth: float = 1.0
    ) -> list[Integers]:
        """Tables of the same shapes, after about so many operations' worth of swaps."""
        count, depth, width = self._values.shape
        n_controls, lengths = self._n_controls, np.array([table.shape[1] for table in tables])
        cells = np.concatenate([table.ravel() for table in tables])
        places, occupants = (
            places_of(tables, count),
            np.append(cells, np.setdiff1d(np.arange(count), cells)),
        )
        placed, homes = self._values[occupants], np.argsort(occupants)
        correlations = correlations_of(self._values, tables, n_controls)
        weights = np.full((len(tables), width), self._steepness / 2)
        spare = np.array([len(table) * depth - n_controls for table in tables])
        weights[:, :n_controls] = (_WEIGHT * count * depth / np.maximum(spare, 1))[:, None]
        cost = step_cost(lengths.max(), depth, n_controls, width - n_controls)
        steps = int(min(operations / cost, 100 * count**2))
        rng, temperature = np.random.default_rng(0), np.array([_FIRST_TEMPERATURE / count])
        for rules in schedule(steps, count, cost, rng, warmth):
            pairs = self._pairs(len(rules), rng)
            walk(placed, places, homes, correlations, lengths, weights, pairs, rules, temperature)
        parts = np.split(np.argsort(homes), np.cumsum([table.size for table in tables]))
        return [part.reshape(table.shape) for part, table in zip(parts, tables, strict=False)]

    def _pairs(self, steps: int, rng: np.random.Generator) -> Integers:
        units, draws = rng.integers(len(self._values), size=steps), rng.random(steps)
        reach = np.minimum(self._sizes[units], self._neighbours.shape[1] + 1)
        partners = self._neighbours[units, (reach**draws).astype(np.int64) - 1]
        far = np.flatnonzero(rng.random(steps) < _FAR_SWAPS)
        partners[far] = self._starts[units[far]] + draws[far] * self._sizes[units[far]]
        return np.column_stack([units, partners])


def correlations_of(values: Floats, tables: list[Integers], n_controls: int) -> Floats:
    """`c` of each table, by lag, tested column and column of `[Z, X]`; zero past its length."""
    width, longest = values.shape[2], max(table.shape[1] for table in tables)
    correlations = np.zeros((len(tables), longest, width - n_controls, width))
    for number, table in enumerate(tables):
        products = frequency_grams(values, table)[:, :, n_controls:].transpose(0, 2, 1)
        products = np.concatenate([np.zeros_like(products[:1]), products])
        correlations[number, : table.shape[1]] = np.fft.irfft(
            products, table.shape[1], axis=0, norm="forward"
        )
    return correlations


def places_of(tables: list[Integers], count: int) -> Integers:
    """The table and the column of each cell, line by line; then -1 for each unit left out."""
    places, first = np.full((count, 2), -1), 0
    for number, table in enumerate(tables):
        places[first : first + table.size, 0] = number
        places[first : first + table.size, 1] = np.arange(table.size) % table.shape[1]
        first += table.size
    return places


def _neighbours(values: Floats, blocks: Integers, n_controls: int) -> Integers:
    """Each unit's nearest others in its block and its window of the order, and then itself."""
    count = len(values)
    n_windows = -(-count // int(np.clip(_DISTANCES // count, _SMALLEST_WINDOW, _LARGEST_WINDOW)))
    size = -(-count // n_windows)
    units = np.minimum(np.arange(n_windows * size), count - 1).reshape(n_windows, size)
    # A swap disturbs the criterion as much through X as through all the controls together.
    scales = np.where(np.arange(values.shape[2]) < n_controls, max(n_controls, 1) ** -0.5, 1.0)
    points = (values * (scales * count**0.5)).reshape(count, -1)[units]
    distances = np.einsum("wic,wic->wi", points, points)[:, None] - 2 * points @ points.transpose(
        0, 2, 1
    )
    # Chance, not rounding, orders those that are equally near.
    distances += 1e-3 * np.random.default_rng(0).random((size, size))
    is_barred = (blocks[units][:, None] != blocks[units][..., None]) | (
        units[:, None] == units[..., None]
    )
    distances[is_barred] = np.inf
    nearest = np.argsort(distances, axis=2)[..., :_NEAREST]
    neighbours = np.take_along_axis(units[:, None], nearest, axis=2)
    neighbours = np.where(
        np.take_along_axis(is_barred, nearest, axis=2), units[..., None], neighbours
    )
    return neighbours.reshape(n_windows * size, -1)[:count]


@compiled
def walk(
    placed: Floats,
    places: Integers,
    homes: Integers,
    correlations: Floats,
    lengths: Integers,
    weights: Floats,
    pairs: Integers,
    rules: Floats,
    temperature: Floats,
) -> None:
    """Try to swap each pair of units. `placed` has each cell's values, `homes` each unit's cell."""
    trial = np.empty((2, correlations.shape[1], correlations.shape[2], correlations.shape[3]))
    change, work = np.empty(placed.shape[1:]), np.empty(placed.shape[2])
    values = np.empty(len(lengths))
    for table in range(len(lengths)):
        values[table] = criterion(correlations, table, lengths[table], weights, table, work)
    for step in range(len(pairs)):
        unit, partner = pairs[step, 0], pairs[step, 1]
        # The units left out come last, so only the second cell can be outside the tables.
        here, there = min(homes[unit], homes[partner]), max(homes[unit], homes[partner])
        first, second = places[here, 0], places[there, 0]
        if here == there or first < 0:
            continue
        is_apart = second >= 0 and second != first
        for row in range(placed.shape[1]):
            for column in range(placed.shape[2]):
                change[row, column] = placed[there, row, column] - placed[here, row, column]
        _copy(correlations, first, trial, _FIRST)
        _add_to_cell(placed, here, places[here, 1], lengths[first], change, 1.0, trial, _FIRST)
        if is_apart:
            _copy(correlations, second, trial, _SECOND)
        length = lengths[second] if second >= 0 else 0
        _add_to_cell(
            placed,
            there,
            places[there, 1],
            length,
            change,
            -1.0,
            trial,
            _SECOND if is_apart else _FIRST,
        )
        first_value = criterion(trial, _FIRST, lengths[first], weights, first, work)
        gain = first_value - values[first]
        if is_apart:
            second_value = criterion(trial, _SECOND, length, weights, second, work)
            gain += second_value - values[second]
        if accepts(gain, rules, step, temperature):
            homes[unit], homes[partner] = homes[partner], homes[unit]
            values[first] = first_value
            _copy(trial, _FIRST, correlations, first)
            if is_apart:
                values[second] = second_value
                _copy(trial, _SECOND, correlations, second)
        else:
            for row in range(placed.shape[1]):
                for column in range(placed.shape[2]):
                    placed[here, row, column] -= change[row, column]
                    placed[there, row, column] += change[row, column]


@compiled
def _copy(source: Floats, number: int, target: Floats, slot: int) -> None:
    for lag in range(source.shape[1]):
        for tested in range(source.shape[2]):
            for column in range(source.shape[3]):
                target[slot, lag, tested, column] = source[number, lag, tested, column]


@compiled
def _add_to_cell(
    placed: Floats,
    cell: int,
    position: int,
    length: int,
    change: Floats,
    sign: float,
    trial: Floats,
    slot: int,
) -> None:
    """Add `D = sign change` to cell `j`: `c(lag)` gains `x[j + lag] D + D_x [z, x][j - lag]`."""
    width = placed.shape[2]
    n_controls = width - trial.shape[2]
    for row in range(placed.shape[1]):
        for tested in range(trial.shape[2]):
            own = sign * change[row, n_controls + tested]
            for lag in range(length):
                ahead = cell + lag - (length if position + lag >= length else 0)
                behind = cell - lag + (length if position < lag else 0)
                factor = sign * (
                    placed[ahead, row, n_controls + tested] + (own if lag == 0 else 0.0)
                )
                for column in range(width):
                    trial[slot, lag, tested, column] += (
                        factor * change[row, column] + own * placed[behind, row, column]
                    )
        for column in range(width):
            placed[cell, row, column] += sign * change[row, column]


@compiled
def criterion(
    correlations: Floats, slot: int, length: int, weights: Floats, table: int, sums: Floats
) -> float:
    """The criterion of one table, from correlations that need not be centred."""
    width = correlations.shape[3]
    total = 0.0
    for tested in range(correlations.shape[2]):
        own, squares = width - correlations.shape[2] + tested, 0.0
        for column in range(width):
            sums[column] = 0.0
        for lag in range(length):
            for column in range(width):
                value = correlations[slot, lag, tested, column]
                sums[column] += value
                squares += weights[table, column] * value**2
        for column in range(width):
            squares -= weights[table, column] * sums[column] ** 2 / length
        total += correlations[slot, 0, tested, own] - (sums[own] + squares) / length
    return total
