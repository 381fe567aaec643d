"""The prior's denoiser against Bayes' rule."""

import numpy as np
from scipy.stats import norm

import modelcs as mc
from modelcs._models.layout import Layout
from modelcs._priors.structured import Structured


def test_independent_gaussian_entries():
    model, r, noise = mc.Sparse(20, 5), np.linspace(-4, 4, 20)[None], 0.3
    prior = Structured.of(model, Layout(model.shape), np.full((1, 1), 0.5), learns=False)
    found = prior.denoise(r, np.full((1, 1), noise))

    on, off = 0.25 * norm.pdf(r, 0, (2 + noise) ** 0.5), 0.75 * norm.pdf(r, 0, noise**0.5)
    chance, gain = on / (on + off), 2 / (2 + noise)
    np.testing.assert_allclose(found.probability, chance)
    np.testing.assert_allclose(found.mean, chance * gain * r)
    second_moment = chance * (gain * noise + (gain * r) ** 2)
    np.testing.assert_allclose(found.variance, second_moment - found.mean**2)
