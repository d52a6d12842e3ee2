"""Generalised inverses from the pivoted factorisation, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from palmformula.geometry.cholesky import invert_grams


@pytest.mark.parametrize("size", [1, 5, 8, 19])
def test_each_gram_matrix_gets_an_inverse_and_its_whole_null_space(size):
    rng, ranks = np.random.default_rng(size), [size, 0, size // 2, size - 1]
    bases = [np.linalg.qr(rng.standard_normal((size, size)))[0][:, :rank] for rank in ranks]
    grams = np.array([basis * rng.uniform(0.5, 1, basis.shape[1]) @ basis.T for basis in bases])
    for gram, rank, root, null in zip(grams, ranks, *invert_grams(grams), strict=True):
        projection = gram @ np.linalg.pinv(gram, 1e-10)
        inverse = projection @ root.T @ root @ projection
        assert_allclose(inverse, np.linalg.pinv(gram, 1e-10), atol=1e-10)
        assert_allclose(gram @ null, 0, atol=1e-10)
        assert_allclose(np.linalg.norm(null, axis=0), np.arange(size) < size - rank)
        assert np.linalg.matrix_rank(null) == size - rank
