"""The prior's denoiser against Bayes' rule."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

import modelcs as mc
from modelcs._backend import host
from modelcs._models.layout import Layout
from modelcs._priors import structured
from modelcs._priors.structured import LearnedMixture, SpikeAndSlab
from modelcs._priors.supports import has_paths, support_prior


def test_independent_gaussian_entries():
    model, r, noise = mc.Sparse(20, 5), np.linspace(-4, 4, 20)[None, None], 0.3
    support = support_prior(model, Layout(model.shape), np.array([5]), r, exact=True)
    found = SpikeAndSlab(support, np.full((1, 1, 1), 2.0), False).denoise(
        r, np.full((1, 1, 1), noise)
    )

    on, off = 0.25 * norm.pdf(r, 0, (2 + noise) ** 0.5), 0.75 * norm.pdf(r, 0, noise**0.5)
    chance, gain = on / (on + off), 2 / (2 + noise)
    np.testing.assert_allclose(found.probability, chance)
    np.testing.assert_allclose(found.mean, chance * gain * r)
    second_moment = chance * (gain * noise + (gain * r) ** 2)
    np.testing.assert_allclose(found.variance, second_moment - found.mean**2)


def test_channels_pool_their_evidence():
    model, r, noise = mc.Sparse(20, 5), np.random.default_rng(0).standard_normal((1, 3, 20)), 0.3
    support = support_prior(model, Layout(model.shape), np.array([5]), r, exact=True)
    found = SpikeAndSlab(support, np.full((1, 3, 1), 2.0), False).denoise(
        r, np.full((1, 1, 1), noise)
    )

    on, off = (norm.pdf(r, 0, v**0.5).prod(axis=1, keepdims=True) for v in (2 + noise, noise))
    np.testing.assert_allclose(found.probability, chance := on / (on + 3 * off))
    np.testing.assert_allclose(found.mean, chance * 2 / (2 + noise) * r)


@pytest.mark.parametrize(
    ("model", "column_major", "phase"),
    [(mc.CEMD((70, 500), 3, 900), False, 1), (mc.Tree((64, 64), 300), True, 0.6 + 0.8j)],
    ids=["paths", "tree"],
)
def test_the_compiled_twin_equals_the_array_body(model, column_major, phase, monkeypatch):
    rng, layout = np.random.default_rng(0), Layout(model.shape, column_major)
    signals = np.stack([gaussian_filter(model.sample(seed), 0.7) for seed in range(2)])
    r = phase * layout.flat(signals) + 0.03 * rng.standard_normal((2, model.size))
    r, k = r[:, None], np.array([model.k])
    variance = rng.uniform(0.5e-3, 2e-3, r.shape)

    def third_posterior():
        support, energy = support_prior(model, layout, k, r, False), np.sum(np.abs(r) ** 2, axis=2)
        prior = LearnedMixture(support, layout, not has_paths(model), energy, k, False)
        for _ in range(3):
            *found, prior = prior.denoise(r, variance)
        return found

    compiled = third_posterior()
    for module in (host, structured):
        monkeypatch.setattr(module, "WORTH_COMPILING", np.inf)
    for ours, reference in zip(compiled, third_posterior(), strict=True):
        assert 0 < np.linalg.norm(ours - reference) < 1e-3 * np.linalg.norm(reference)
