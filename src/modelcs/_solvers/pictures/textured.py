"""Edges and texture, by the alternating direction method with the denoiser of `_priors.patches`:

    x <- argmin |y - A x|^2 + rho |x - (z - u)|^2,   with rho in proportion to sigma^2 / tau^2
    z <- denoise(x + u, tau)
    u <- u + x - z

The denoiser's noise level tau falls. Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors
for model based reconstruction", GlobalSIP 2013.
"""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ..._backend import Array, Batch
from ..._priors import patches
from ..._priors.patch_grid import PatchGrid
from ..._problem import sites
from ..._problem.problem import Problem
from ..._systems.conjugate_gradients import conjugate_gradients
from . import common

ITERATIONS = 36
_CG_STEPS = 4  # each solve starts from the last
_FIRST_TAU, _LAST_TAU = 0.2, 0.03
_USUAL_SHARE, _MOST_FACTOR = 0.25, 1.5  # fewer readings for each sample leave larger errors
_COUPLING = 0.4  # rho tau^2 / sigma^2. It is below 1, as the error of x is not white.
_LEAST_NOISE = 1e-3  # keeps the solve regular for measurements without noise
_LEARN_EVERY = 3  # iterations; the shapes change slowly


@dataclass(frozen=True)
class Textured(Batch):
    """Arrays are (signals, 1, n) or (signals, 1, 1)."""

    x: Array
    """The z above."""
    noise: Array
    """The variance sigma^2."""
    dual: Array
    correction: Array
    """The last change that the measurements made to z - u."""
    shapes: NDArray[Any]

    @classmethod
    def at(cls, problem: Problem, x: Array, noise: Array) -> "Textured":
        """The start, from a first picture and the noise that it has shown."""
        least = (_LEAST_NOISE * common.mean_and_range(problem, x)[1]) ** 2
        noise = problem.backend.xp.maximum(common.stated_or(problem, noise), least)
        shapes = PatchGrid.of(problem.layout.shape).first_shapes
        return cls(x, noise, 0 * x, 0 * x, shapes[None].repeat(x.shape[0], axis=0))


def step(problem: Problem, now: Textured, iteration: int) -> Textured:
    """One iteration."""
    backend, layout = problem.backend, problem.layout
    (mean, size) = common.mean_and_range(problem, now.x)
    tau = common.falling(_FIRST_TAU, _LAST_TAU, iteration, ITERATIONS)
    tau *= min(max(_USUAL_SHARE * problem.A.shape[1] / problem.A.shape[0], 1) ** 0.5, _MOST_FACTOR)
    noise = now.noise
    if problem.likelihood:  # which has been learned further since the start
        noise = backend.xp.maximum(sites.noise(problem), (_LEAST_NOISE * size) ** 2)
    rho, target = _COUPLING * noise / (tau * size) ** 2, now.x - now.dual
    change, residual = now.correction, problem.y - problem.A.forward(target + now.correction)
    scaling = 1 / (problem.system.energies + rho)
    change, _ = conjugate_gradients(
        problem.A,
        change,
        residual,
        _CG_STEPS,
        penalty=lambda v: rho * v,
        preconditioner=(lambda v: scaling * v) if scaling.shape[2] > 1 else None,
    )
    x = target + change

    noisy, learn = layout.shaped((x + now.dual - mean) / size), (iteration + 1) % _LEARN_EVERY == 0
    denoiser, shapes = (
        patches.Denoiser(PatchGrid.of(layout.shape), now.shapes, tau, backend),
        now.shapes,
    )
    denoised, sums = denoiser(noisy, iteration, learn)
    z = problem.allowed(mean + size * layout.flat(denoised)[:, None, :])
    if sums is not None:
        shapes = denoiser.learned(*map(backend.download, sums))
    # In the end their mean is better than either, as their errors partly cancel.
    picture = (x + z) / 2 if iteration == ITERATIONS - 1 else z
    return Textured(picture, noise, now.dual + x - z, x - target, shapes)
