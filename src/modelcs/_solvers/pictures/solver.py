"""The solver for `Image`: first flat regions, and unless they explain the picture, patches.

Flat regions, by iteratively reweighted least squares under `_priors.differences`:

    x = H^-1 A^H y,   with  H = A^H A + sigma^2 D^T W D
    d = u^H A H^-1 A^H u            the degrees of freedom, from a random u (Hutchinson, 1989)
    sigma^2 <- |y - A x|^2 / (m - d)

The prior's floor falls, so that x goes from smooth to piecewise constant. If that is right, the
generalised cross-validation score `|y - A x|^2 / (m - d)^2.5` never rises, and few edges remain.
Its power would be 2 if W were fixed; but W adapts to y, and takes freedom that d does not count.

Patches, by the alternating direction method with the denoiser of `_priors.patches`, whose noise
level tau falls (Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors for model based
reconstruction", GlobalSIP 2013):

    x <- argmin |y - A x|^2 + rho |x - (z - u)|^2,   with rho in proportion to sigma^2 / tau^2
    z <- denoise(x + u, tau),   u <- u + x - z
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array, Batch
from ..._priors import differences, patches
from ..answers import Answer, Posterior
from ..loop import FOR_EVER, Stopping, best_posteriors
from ..problem import Iterate, Problem, Start
from ..together import Signal
from . import gaussian

NAME = "picture"

# Levels are shares of the picture's range, which is taken as four standard deviations.
_FLAT_ITERATIONS, _FLAT_STEPS = 24, 10  # each solve starts from the last, so the steps add up
_FIRST_FLOOR, _LAST_FLOOR = 0.2, 0.002
# Where there are too few measurements to show the noise, its estimate would fall to zero and
# conjugate gradients would stall. So at least this share of the floor is assumed.
_LEAST_NOISE = 0.4
# A smooth x leaves detail in the residual, which as noise would keep x smooth. So in the first
# iterations only a share of the learned variance is assumed.
_EARLY, _EARLY_SHARE = 8, 0.3
_NOISE_AT = 11  # the iteration whose noise serves for patches: later ones take texture for noise
_EDGE, _MOST_EDGES = 0.03, 0.15  # a difference that counts, and their share in a flat picture
_TELLING = 0.55  # with a smaller share of spare measurements, the score is far too low
_RISE = 1.06  # of the score over its least, which only a photograph exceeds
_PATCH_ITERATIONS, _PATCH_STEPS = 36, 4
_FIRST_TAU, _LAST_TAU = 0.12, 0.03
_HELD = 0.15  # the share of each stage's iterations that it spends at its last level
_COUPLING = 0.4  # rho tau^2 / sigma^2. It is below 1, as the error of x is not white.
_LEARN_EVERY = 3  # iterations; the shapes change slowly
_ITERATIONS = _FLAT_ITERATIONS + _PATCH_ITERATIONS


@dataclass(frozen=True)
class _State(Batch):
    """Arrays are (signals, n) or (signals, 1)."""

    noise: Array
    """The variance sigma^2."""
    patch_noise: Array
    least_score: Array
    probe: Array
    """`H^-1 A^H u`; and for patches, the last change that the measurements made to z - u."""
    dual: Array
    shapes: list[NDArray[Any]]
    iteration: int = 0


async def picture(signal: Signal) -> Answer:
    """The strategy for `Image`. Its answer is `at_noise_floor` if the picture is flat regions."""
    return await signal.run(_recover)


def _recover(problem: Problem, start: Start) -> list[Posterior]:
    first, count = problem.first(start or _first_guess(problem)), problem.y.shape[0]
    noise, zero = (
        1e-3 * problem.backend.row_mean(problem.backend.energy(first.residual)),
        0 * first.x,
    )
    state = _State(noise, noise, noise + np.inf, zero, zero, [patches.first_shapes()] * count)
    # The schedule is fixed, so the share of it that is left stands for the error.
    rule = Stopping(_ITERATIONS, patience=FOR_EVER, progress=0.0, goal=0.5 / _ITERATIONS)
    return best_posteriors(
        NAME, problem, _step, replace(first, state=state, support=zero == 0), rule
    )


def _first_guess(problem: Problem) -> Start:
    """The best constant, and then the best step along the gradient."""
    backend, A, x = problem.backend, problem.A, problem.first(None).x
    flat = A.forward(x[:1, :] + 1)
    energy = backend.row_energy(flat)
    is_seen = energy > 1e-8 * A.shape[1]
    level = backend.divide(problem.y @ backend.conj(flat).T, backend.keep(energy, is_seen))
    gradient = A.adjoint(problem.y - level * flat)
    step = backend.divide(backend.row_energy(gradient), backend.row_energy(A.forward(gradient)))
    return level + step * gradient, x == 0


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, done = problem.backend, now.state.iteration + 1
    mean = backend.xp.mean(now.x, axis=1, keepdims=True)
    rounding = 1e-10 * backend.row_mean(backend.energy(now.x)) + 1e-30  # a picture may be constant
    size = 4 * backend.xp.sqrt(backend.row_mean(backend.energy(now.x - mean)) + rounding)
    now = (_flat_step if done <= _FLAT_ITERATIONS else _patch_step)(problem, now, size)
    return replace(
        now,
        state=replace(now.state, iteration=done),
        probability=backend.cast(now.support, problem.real),
        error=0 * size + (1 - done / _ITERATIONS),
    )


def _level(first: float, last: float, done: int, iterations: int) -> float:
    return float(first * (last / first) ** min(done / ((1 - _HELD) * iterations), 1))


def _given_or(problem: Problem, learned: Array) -> Array:
    """The variance of the noise."""
    norms = problem.backend.upload((problem.noise * problem.y_norm)[:, None], problem.real)
    stated = norms**2 / problem.A.shape[0]
    return problem.backend.xp.where(stated > 0, stated, learned)


def _flat_step(problem: Problem, now: Iterate, size: Array) -> Iterate:
    backend, xp, layout, state = problem.backend, problem.backend.xp, problem.layout, now.state
    m, floor = (
        problem.A.shape[0],
        size * _level(_FIRST_FLOOR, _LAST_FLOOR, state.iteration, _FLAT_ITERATIONS),
    )
    trust = _EARLY_SHARE if state.iteration < _EARLY else 1.0
    noise = xp.maximum(_given_or(problem, trust * state.noise), (_LEAST_NOISE * floor) ** 2)
    edges = differences.edge_energy(layout.shaped(now.x)) * min(state.iteration, 1)
    prior = differences.Precision(edges, floor[:, :, None], noise[:, :, None])
    scaling = 1 / (1 + layout.flat(prior.diagonal))  # columns of A have a mean energy of 1

    def solved(b: Array, x: Array) -> Array:
        return gaussian.solve(
            problem,
            lambda v: layout.flat(prior.times(layout.shaped(v))),
            b,
            x,
            _FLAT_STEPS,
            scaling,
        )

    u = backend.upload(
        np.random.default_rng(0).choice([-1.0, 1.0], (1, m)), backend.dtype(problem.y)
    )
    x, probe = (
        solved(problem.A.adjoint(problem.y), now.x),
        solved(back := problem.A.adjoint(u), state.probe),
    )
    residual, spare = (
        problem.y - problem.A.forward(x),
        backend.at_least(m - backend.dot(back, probe), 0.02 * m),
    )
    learned = backend.row_energy(residual) / spare
    score = learned / spare**1.5
    is_edge = layout.flat(differences.edge_energy(layout.shaped(x))) > (_EDGE * size) ** 2
    is_flat = (score < _RISE * state.least_score) & (
        problem.count(is_edge) < _MOST_EDGES * x.shape[1]
    )
    is_flat &= spare > m / 2
    is_last = state.iteration == _FLAT_ITERATIONS - 1
    state = replace(
        state,
        noise=learned,
        patch_noise=learned if state.iteration <= _NOISE_AT else state.patch_noise,
        least_score=xp.where(
            spare > _TELLING * m, xp.minimum(score, state.least_score), state.least_score
        ),
        probe=0 * probe if is_last else probe,
    )
    return Iterate(
        x,
        now.support,
        residual,
        state,
        None,
        None,
        is_flat & (size > (0 if is_last else np.inf)),
        xp.sqrt(m * learned),
    )


def _patch_step(problem: Problem, now: Iterate, size: Array) -> Iterate:
    backend, xp, layout, state = problem.backend, problem.backend.xp, problem.layout, now.state
    done, noise = state.iteration - _FLAT_ITERATIONS, _given_or(problem, state.patch_noise)
    noise, mean = (
        xp.maximum(noise, (_LEAST_NOISE * _LAST_FLOOR * size) ** 2),
        xp.mean(now.x, axis=1, keepdims=True),
    )
    tau = _level(_FIRST_TAU, _LAST_TAU, done, _PATCH_ITERATIONS)
    rho, target = _COUPLING * noise / (tau * size) ** 2, now.x - state.dual
    b = problem.A.adjoint(problem.y) + rho * target
    x = gaussian.solve(problem, lambda v: rho * v, b, target + state.probe, _PATCH_STEPS)

    noisy, learn = (
        layout.shaped((x + state.dual - mean) / size),
        done % _LEARN_EVERY == _LEARN_EVERY - 1,
    )
    denoisers = [patches.Denoiser(shapes, tau, backend) for shapes in state.shapes]
    found = [denoise(noisy[at, ...], done, learn) for at, denoise in enumerate(denoisers)]
    z, shapes = (
        problem.allowed(mean + size * layout.flat(xp.stack([each for each, _ in found]))),
        state.shapes,
    )
    if learn:
        scatters, counts = (
            backend.download(xp.stack(each))
            for each in zip(*(s for _, s in found if s), strict=True)
        )
        shapes = [
            each.learned(*sums) for each, *sums in zip(denoisers, scatters, counts, strict=True)
        ]
    state = replace(state, probe=x - target, dual=state.dual + x - z, shapes=shapes)
    z = (
        (x + z) / 2 if done == _PATCH_ITERATIONS - 1 else z
    )  # their errors differ, and partly cancel
    residual = problem.y - problem.A.forward(z)
    return Iterate(z, now.support, residual, state, noise=xp.sqrt(problem.A.shape[0] * noise))
