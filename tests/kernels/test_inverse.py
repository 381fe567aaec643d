"""The compiled twin of `solve_packed` against its array-API body, and both against LAPACK."""

import numpy as np
import pytest

from modelcs._backend import HOST, Backend


@pytest.mark.parametrize("solve", [Backend.solve_packed, type(HOST).solve_packed])
@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("unit", [0, 1j])
def test_solve_packed(solve, size, unit):
    draws = np.random.default_rng(0).standard_normal((2, 70, size, size + 3))
    root = draws[0] + unit * draws[1]
    matrices, y, (i, j) = root @ root.conj().mT, root[..., 0], np.tril_indices(size)
    parts = HOST.parts if unit else np.asarray
    inverse, x = solve(HOST, parts(matrices[:, i, j]), parts(y), size)
    np.testing.assert_allclose(HOST.unpack(inverse, size), np.linalg.inv(matrices), atol=1e-12)
    np.testing.assert_allclose(
        x, parts(np.linalg.solve(matrices, y[..., None])[..., 0]), atol=1e-12
    )
