"""The Cholesky factor that releases the GIL."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spartan.core.runtime import lapack


@pytest.mark.parametrize("n", [1, 2, 70])
@pytest.mark.parametrize("direct", [True, False])
def test_factor_is_numpys_and_an_indefinite_matrix_has_none(n, direct, monkeypatch):
    if not direct:
        monkeypatch.setattr(lapack, "_dpotrf", None)
    root = np.random.default_rng(n).normal(size=(n, 2 * n))
    matrix = root @ root.T
    assert_allclose(lapack.factorise(matrix.copy()), np.linalg.cholesky(matrix), atol=1e-12)
    matrix[-1, -1] = -1
    assert lapack.factorise(matrix) is None
