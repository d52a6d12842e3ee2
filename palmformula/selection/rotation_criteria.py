"""Two criteria of a table, each with a state that is updated when one cell changes.

The exact one is that of `shares`. Its state is the Gram matrix of `[Z, X]` at each frequency, with
the real part in the lower triangle and the imaginary part above, and it costs `O(L k^3)`.

The rough one costs `O(L k)`. Its state is `c(lag)`, the sum of `x[j + lag] [z, x][j]` over the
table, taken less its mean over the lags. By Parseval, the frequencies hold `c_x(0)` of the tested
columns; the squares of their parts sum to `|c_x|^2 / L`; and the squares of their products with
the controls sum to `|c_z|^2 / L`. With the controls' Gram matrices taken as multiples of the
identity, the exact criterion is then about `c_x(0) - (a / 2) |c_x|^2 / L - weight |c_z|^2 / L`.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.closed_power import Hermitians
from palmformula.selection.shares import log_volume


def rough_cost(length: int, depth: int, n_controls: int, n_tested: int) -> float:
    """The work of one swap between tables whose lines have `length` units of `depth` rows."""
    return 400 + length * n_tested * (depth + 1) * (40 + 2 * (n_controls + n_tested))


def exact_cost(length: int, depth: int, n_controls: int, n_tested: int) -> float:
    width = n_controls + n_tested
    return 400 + length * (
        100 + 25 * width + width**3 / 2 + width * depth * (8 * width + 3 * length)
    )


def frequency_grams(values: Floats, table: Integers) -> Hermitians:
    """The Gram matrices of `[Z, X]` at the frequencies 1 .. L // 2 of the unitary transform."""
    spectra = np.fft.rfft(values[table.T], axis=0, norm="ortho")[1:]
    spectra = spectra.reshape(len(spectra), -1, values.shape[2])
    return spectra.conj().transpose(0, 2, 1) @ spectra


def states_of(values: Floats, tables: list[Integers], n_controls: int, is_exact: bool) -> Floats:
    """The tables' states, padded with zeros: by frequency, or by lag, tested column and column."""
    width, longest = values.shape[2], max(table.shape[1] for table in tables)
    shape = (longest // 2, width) if is_exact else (longest, width - n_controls)
    states = np.zeros((len(tables), *shape, width))
    for state, table in zip(states, tables, strict=True):
        grams, length = frequency_grams(values, table), table.shape[1]
        if is_exact:
            state[: len(grams)] = np.tril(grams.real) - np.triu(grams.imag, 1)
        else:
            products = np.insert(grams[:, :, n_controls:].transpose(0, 2, 1), 0, 0.0, axis=0)
            state[:length] = np.fft.irfft(products, length, axis=0, norm="forward")
    return states


@compiled
def shift_correlations(
    states: Floats, slot: int, placed: Floats, cell: int, position: int, length: int, change: Floats
) -> None:
    """If cell `j` gains `D`, `c(lag)` gains `x[j + lag] D + D_x [z, x][j - lag]`.

    `c(0)` also gains `D_x D`.
    """
    width = placed.shape[2]
    n_controls = width - states.shape[2]
    for row in range(placed.shape[1]):
        for tested in range(states.shape[2]):
            own = change[row, n_controls + tested]
            for lag in range(length):
                ahead = cell + lag - (length if position + lag >= length else 0)
                behind = cell - lag + (length if position < lag else 0)
                factor = placed[ahead, row, n_controls + tested] + (own if lag == 0 else 0.0)
                for column in range(width):
                    gain = factor * change[row, column] + own * placed[behind, row, column]
                    states[slot, lag, tested, column] += gain


@compiled
def rough_criterion(
    states: Floats, slot: int, length: int, weights: Floats, table: int, sums: Floats
) -> float:
    """The rough criterion, with each column's weight in `weights[table]`; `sums` is scratch."""
    width, total = states.shape[3], 0.0
    for tested in range(states.shape[2]):
        own, squares = width - states.shape[2] + tested, 0.0
        for column in range(width):
            sums[column] = 0.0
        for lag in range(length):
            for column in range(width):
                value = states[slot, lag, tested, column]
                sums[column] += value
                squares += weights[table, column] * value**2
        for column in range(width):
            squares -= weights[table, column] * sums[column] ** 2 / length
        total += states[slot, 0, tested, own] - (sums[own] + squares) / length
    return total


@compiled
def shift_grams(
    states: Floats,
    slot: int,
    placed: Floats,
    cell: int,
    position: int,
    length: int,
    change: Floats,
    waves: Hermitians,
    scratch: Hermitians,
) -> None:
    """As a cell changes, each frequency's Gram matrix trades the line's `old* old` for `new* new`.

    `waves[L, j]` is `exp(-2 pi i j / L) / sqrt(L)`.
    """
    width = placed.shape[2]
    for frequency in range(length // 2):
        for row in range(placed.shape[1]):
            for column in range(width):
                scratch[0, column] = 0.0
            turn = 0
            for j in range(length):
                for column in range(width):
                    scratch[0, column] += (
                        waves[length, turn] * placed[cell - position + j, row, column]
                    )
                turn += frequency + 1 - (length if turn + frequency + 1 >= length else 0)
            wave = waves[length, position * (frequency + 1) % length]
            for i in range(width):
                scratch[1, i] = scratch[0, i] + wave * change[row, i]
                old, new = scratch[0, i].conjugate(), scratch[1, i].conjugate()
                for j in range(i + 1):
                    gain = new * scratch[1, j] - old * scratch[0, j]
                    states[slot, frequency, i, j] += gain.real
                    states[slot, frequency, j, i] += gain.imag


@compiled
def exact_criterion(
    states: Floats, slot: int, length: int, n_controls: int, steepness: float, scratch: Hermitians
) -> float:
    """The sum of `log det(I + a B) / a` over all frequencies but 0."""
    total = 0.0
    for frequency in range(length // 2):
        for i in range(states.shape[3]):
            for j in range(i + 1):
                scratch[i, j] = complex(
                    states[slot, frequency, i, j], states[slot, frequency, j, i]
                )
        # Every frequency but L / 2 stands for its conjugate too.
        copies = 2 if 2 * frequency + 2 < length else 1
        total += copies * log_volume(scratch, states.shape[3], n_controls, steepness)
    return total / steepness
