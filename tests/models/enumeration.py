"""Every support of a small model, straight from its definition."""

import functools
import itertools

import numpy as np

import modelcs as mc


def _step_cost(model, left, right):
    costs = getattr(model, "step_costs", range(model.shape[0]))
    return min(
        sum(
            costs[abs(a - b)] if abs(a - b) < len(costs) else np.inf
            for a, b in zip(left, to, strict=True)
        )
        for to in itertools.permutations(right)
    )


def _path_supports(model):
    height, width = model.shape
    columns = list(itertools.combinations(range(height), model.per_column))
    step = functools.cache(functools.partial(_step_cost, model))
    for route in itertools.product(columns, repeat=width):
        if sum(step(a, b) for a, b in itertools.pairwise(route)) <= model.budget + 1e-9:
            yield [row * width + j for j, rows in enumerate(route) for row in rows]


def _is_allowed(model, chosen):
    gaps, cells = np.diff(chosen), list(zip(*np.unravel_index(chosen, model.shape), strict=True))
    match model:
        case mc.Separated():
            return (gaps >= model.gap).all()
        case mc.Clusters():
            return 1 + (gaps > 1).sum() <= model.clusters
        case mc.Tree():
            return all(tuple(at // 2 for at in cell) in cells for cell in cells)
        case mc.Blocks():
            return (
                len({tuple(np.array(cell) // model.block_shape) for cell in cells}) == model.blocks
            )
    return True


@functools.cache
def supports(model):
    """A boolean array of shape (supports, size)."""
    if isinstance(model, mc.CEMD | mc.GeneralizedCEMD):
        found = list(_path_supports(model))
    else:
        every = itertools.combinations(range(model.size), model.k)
        found = [chosen for chosen in every if _is_allowed(model, chosen)]
    masks = np.zeros((len(found), model.size), bool)
    np.put_along_axis(masks, np.array(found), True, axis=1)
    return masks


def most_held(model, x, p):
    return (supports(model) @ np.abs(x).ravel() ** p).max()


def least_left(model, x, p):
    return (~supports(model) @ np.abs(x).ravel() ** p).min()


def is_inside(model, support):
    return bool((supports(model) | ~support.ravel()).all(axis=1).any())


def awkward_signals(shape, count, seed=0):
    """Noise, ties, zeros, spikes, complex values and a wide range, in turn."""
    rng = np.random.default_rng(seed)
    yield from (np.zeros(shape), np.ones(shape))
    for _ in range(count):
        noise = rng.standard_normal(shape)
        yield noise
        yield rng.integers(-2, 3, shape)
        yield noise * (rng.random(shape) < 0.3)
        yield rng.standard_cauchy(shape) * np.exp(6j * rng.random(shape))
        yield noise * 10.0 ** rng.integers(-4, 4, shape)
