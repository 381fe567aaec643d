"""Problems that several test files use."""

import numpy as np

import modelcs as mc

GREEDY = ["htp", "am-iht", "am-cosamp", "model-iht", "model-cosamp"]
SOLVERS = [*GREEDY, "message-passing", "sparse-bayes", "auto"]


def error(found, truth):
    scale = np.abs(truth).max()
    return np.linalg.norm((found - truth) / scale) / np.linalg.norm(truth / scale)


def easy(seed=0, m=96, dtype=np.float64):
    """A dense matrix, a signal and its model, which every solver recovers."""
    rng, model = np.random.default_rng(seed), mc.CEMD((32, 6), 2, 8)
    A, x = np.array(mc.operators.gaussian(m, model.size, rng, dtype)), model.sample(rng)
    if np.dtype(dtype).kind == "c":
        x = x * np.exp(2j * np.pi * rng.random(x.shape))
    return A, x.astype(dtype), model


def two_paths():
    """The signal of the CEMD model's authors."""
    x = np.zeros((100, 10))
    x[[27, 28, 27, 28, 29, 30, 29, 30, 29, 28], range(10)] = 1
    x[[66, 67, 68, 69, 70, 69, 68, 67, 66, 67], range(10)] = 1
    return x, mc.CEMD(x.shape, 2, 20)


def layers(shape=(64, 48), seed=0):
    """Smooth dipping layers, which are only roughly in any model."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices(shape)
    x = 0.02 * rng.standard_normal(shape)
    for depth in np.linspace(0.2, 0.8, 3) * shape[0]:
        u = (rows - depth - 3 * np.sin(columns / 12 + rng.uniform(0, 6))) / 1.1
        x += rng.choice([-1, 1]) * (1 - u**2) * np.exp(-(u**2) / 2)
    return x
