"""The closed test done literally, and designs to try it on."""

import numpy as np


def basis(matrix):
    if not matrix.size:
        return matrix
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, values > 1e-9]


def spans(controls, tested):
    controls, tested = basis(controls), tested.reshape(len(tested), -1)
    return controls, basis(tested - controls @ (controls.T @ tested))


def normal_design(n_rows, n_controls, n_tested=1, seed=0):
    columns = np.random.default_rng(seed).normal(size=(n_rows, n_controls + n_tested))
    return spans(columns[:, :n_controls], columns[:, n_controls:])


def recoded(matrix, seed):
    """Another orthonormal basis of the same span."""
    width = matrix.shape[1]
    return matrix @ np.linalg.qr(np.random.default_rng(seed).normal(size=(width, width)))[0]


def flip_residuals(controls, tested, sets):
    """The residuals on the controls inside each set; `sets` has each row's."""
    eta = np.zeros_like(tested)
    for number in np.unique(sets[sets >= 0]):
        rows = sets == number
        own = basis(controls[rows])
        eta[rows] = tested[rows] - own @ (own.T @ tested[rows])
    return eta


def rejection_rate(images, tested, effect, alpha, one_sided=False):
    """`images` holds `g eta` for each element, the identity first."""
    rng = np.random.default_rng(1)
    directions = np.abs(rng.normal(size=(1, 4000))) if one_sided else None
    if directions is None:
        directions = rng.normal(size=(tested.shape[1], 4000))
    responses = effect * tested @ (directions / np.linalg.norm(directions, axis=0))
    responses += rng.normal(size=responses.shape)
    scores = np.tensordot(images, responses, (1, 0))
    statistics = scores[:, 0] if one_sided else (scores**2).sum(axis=1)
    return np.mean((statistics >= statistics[0] - 1e-9).mean(axis=0) <= alpha)


def elements(orders):
    """All turns of a small product of cycles, or 1,000 of a large one; the identity first."""
    if np.prod(orders, dtype=float) <= 1100:
        return np.indices(orders).reshape(len(orders), -1).T
    turns = np.random.default_rng(2).integers(orders, size=(1000, len(orders)))
    turns[0] = 0
    return turns


def flip_images(controls, tested, sets):
    eta = basis(flip_residuals(controls, tested, sets))
    eta *= np.sign(np.sum(eta * tested[:, :1], axis=0))
    return (1 - 2 * elements([2] * (sets.max() + 1)))[:, sets, None] * eta


def rotation_residuals(controls, tested, units, tables):
    """The residuals on every image of the controls and on all that the rotations fix."""
    eta = np.zeros_like(tested)
    for table in tables:
        rows = units[table]

        def centred(matrix, turn, rows=rows):
            values = matrix[np.roll(rows, turn, axis=1)]
            return (values - values.mean(axis=1, keepdims=True)).reshape(rows.size, -1)

        images = basis(np.hstack([centred(controls, turn) for turn in range(table.shape[1])]))
        eta[rows.ravel()] = centred(tested, 0) - images @ (images.T @ centred(tested, 0))
    return eta


def rotation_images(controls, tested, units, tables):
    eta = basis(rotation_residuals(controls, tested, units, tables))
    eta *= np.sign(np.sum(eta * tested[:, :1], axis=0))
    turns = elements([table.shape[1] for table in tables])
    images = np.zeros((len(turns), *eta.shape))
    for image, element in zip(images, turns, strict=True):
        for table, turn in zip(tables, element, strict=True):
            image[units[table]] = eta[np.roll(units[table], turn, axis=1)]
    return images
