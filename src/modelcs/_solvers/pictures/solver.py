"""The solver for `Image`: first `flat` regions, and unless they explain the picture, `textured`."""

from dataclasses import dataclass

from ..._backend import Batch
from ..._problem import sites
from ..._problem.answers import PICTURE, Answers, Fit
from ..._problem.problem import Problem
from ..loop import FOR_EVER, Iterate, Stopping, estimate
from . import common, flat, textured

_SKETCH = 1  # the first iteration that knows of edges; later ones begin to absorb outliers
_HANDOVER = 11  # the iteration that starts the second stage; later ones have lost texture
_LOUDER = 2.0  # than its least estimate, the noise's variance may be taken to be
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


def picture(problem: Problem, rule: Stopping = _STOPPING) -> Answers:
    """Run both stages. An answer `is_final` if the picture is flat regions."""
    first = problem.first() if problem.x0 is not None else _first_guess(problem)
    state = _State(flat.Flat.at(problem, first.x, first.residual))
    return estimate(
        PICTURE, problem, _step, first.replace(support=first.support | True), state, rule
    )


def picture_with_likelihood(problem: Problem) -> tuple[Problem, Answers]:
    """The first stage, which learns which readings are wrong; and the problem that it answers."""
    problem = sites.learning(problem, is_robust=False).as_whole()
    return problem, picture(
        problem, _STOPPING._replace(goal=1 - (flat.ITERATIONS - 0.5) / _ITERATIONS)
    )


def _first_guess(problem: Problem) -> Fit:
    """The best constant, and then the best step along the gradient."""
    backend, A, zero = problem.backend, problem.A, problem.first()
    even = A.forward(zero.x[:1, ...] + 1)
    energy = backend.row_energy(even)
    is_seen = energy > 1e-8 * A.shape[1]
    overlap = problem.count(problem.y * backend.conj(even))
    level = backend.divide(overlap, backend.keep(energy, is_seen))
    gradient = A.adjoint(problem.y - level * even)
    step = backend.divide(backend.row_energy(gradient), backend.row_energy(A.forward(gradient)))
    return problem.first(zero.replace(x=level + step * gradient))


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, (first, second, place), is_flat = problem.backend, vars(now.state).values(), None
    if place >= flat.ITERATIONS:
        second = textured.step(problem, second, place - flat.ITERATIONS)
        x, residual, noise = second.x, problem.y - problem.A.forward(second.x), second.noise
    else:
        first = flat.step(problem, first, place)
        x, residual, noise = first.x, first.residual, first.noise
        if place == _HANDOVER:
            quiet = backend.xp.minimum(noise, _LOUDER * first.least_noise)
            second = textured.Textured.at(problem, x, quiet)
        elif place == flat.ITERATIONS - 1:
            is_flat = flat.is_found(problem, first)
        elif place > _HANDOVER + 1 and backend.download(first.excess > _PLAINLY).all():
            place = flat.ITERATIONS - 1
    state, left = _State(first, second, place + 1), 0 * noise + (1 - (place + 1) / _ITERATIONS)
    norm = backend.xp.sqrt(problem.m * noise)
    new = Iterate(x, now.support, residual, state=state, error=left, noise=norm, is_final=is_flat)
    new = new.replace(sketch=x if place <= _SKETCH else now.sketch)
    if problem.likelihood is None or now.state.place >= flat.ITERATIONS:
        return new
    return new.replace(left_out=common.left_out(problem, residual, first.assumed, first.spare))
