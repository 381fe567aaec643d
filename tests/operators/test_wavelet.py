"""The wavelet operator against PyWavelets."""

import numpy as np
import pytest
import pywt

from modelcs.operators import wavelet


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db4", "db12", "sym5"])
@pytest.mark.parametrize(("shape", "levels"), [((32,), None), ((16, 16), None), ((24, 40), 2)])
@pytest.mark.where(lambda p: p.place == "numpy" or (p.name == "db4" and p.levels))
def test_both_directions(place, name, shape, levels):
    x, W = np.random.default_rng(0).standard_normal(shape), wavelet(shape, name, levels)
    parts = pywt.wavedecn(x, name, "periodization", levels or int(np.log2(shape[0])))
    coefficients = pywt.coeffs_to_array(parts)[0].ravel()
    np.testing.assert_allclose(place.get(W.H @ place(x.ravel())), coefficients, atol=1e-5)
    np.testing.assert_allclose(place.get(W @ place(1j * coefficients)), 1j * x.ravel(), atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((16, "bior2.2"), "name must be"), ((15,), "even"), ((24, "haar", 4), "levels")],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        wavelet(*arguments)
