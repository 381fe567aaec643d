"""The solver for `Image`: first `flat` regions, and unless they explain the picture, `textured`."""

from dataclasses import dataclass, replace

from ..._backend import Batch
from ..answers import Answer, Posterior
from ..loop import FOR_EVER, Stopping, best_posteriors
from ..problem import Iterate, Problem, Start
from ..together import Signal
from . import flat, textured

NAME = "picture"

_HANDOVER = (
    11  # the iteration whose picture and noise start the second stage; later ones lose texture
)
_PLAINLY = 1.25  # times the limits of a flat picture, from which the rest of that stage is skipped
_ITERATIONS = flat.ITERATIONS + textured.ITERATIONS
# The schedule is fixed, so the share of it that is left stands for the error.
_STOPPING = Stopping(_ITERATIONS, patience=FOR_EVER, progress=0.0, goal=0.5 / _ITERATIONS)


@dataclass(frozen=True)
class _State(Batch):
    first: flat.Flat
    second: textured.Textured | None = None
    place: int = 0
    """In the schedule of both stages."""


async def picture(signal: Signal) -> Answer:
    """The strategy for `Image`. Its answer is `at_noise_floor` if the picture is flat regions."""
    return await signal.run(in_pixels)


def in_pixels(problem: Problem, start: Start) -> list[Posterior]:
    """Run both stages."""
    first = problem.first(start or _first_guess(problem))
    state = _State(flat.Flat.at(problem, first.x, first.residual))
    first = replace(first, state=state, support=first.support | True)
    return best_posteriors(NAME, problem, _step, first, _STOPPING)


def _first_guess(problem: Problem) -> Start:
    """The best constant, and then the best step along the gradient."""
    backend, A, x = problem.backend, problem.A, problem.first(None).x
    even = A.forward(x[:1, :] + 1)
    energy = backend.row_energy(even)
    is_seen = energy > 1e-8 * A.shape[1]
    level = backend.divide(problem.y @ backend.conj(even).T, backend.keep(energy, is_seen))
    gradient = A.adjoint(problem.y - level * even)
    step = backend.divide(backend.row_energy(gradient), backend.row_energy(A.forward(gradient)))
    return level + step * gradient, x == 0


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, (first, second, place), is_flat = problem.backend, vars(now.state).values(), None
    if place >= flat.ITERATIONS:
        second = textured.step(problem, second, place - flat.ITERATIONS)
        x, residual, noise = second.x, problem.y - problem.A.forward(second.x), second.noise
    else:
        first = flat.step(problem, first, place)
        x, residual, noise = first.x, first.residual, first.noise
        if place == _HANDOVER:
            second = textured.Textured.at(problem, x, noise)
        elif place == flat.ITERATIONS - 1:
            is_flat = first.is_determined & (first.excess < 1)
        elif place > _HANDOVER + 1 and backend.download(first.excess > _PLAINLY).all():
            place = flat.ITERATIONS - 1
    left, everywhere = (
        0 * noise + (1 - (place + 1) / _ITERATIONS),
        backend.cast(now.support, problem.real),
    )
    state, norm = _State(first, second, place + 1), backend.xp.sqrt(problem.A.shape[0] * noise)
    return Iterate(x, now.support, residual, state, everywhere, left, is_flat, norm)
