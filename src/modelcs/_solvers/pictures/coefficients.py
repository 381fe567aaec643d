"""A photograph that was asked for by its wavelet coefficients.

Its coefficients fall by orders of magnitude from coarse to fine, and none is zero. Sparse models
then do poorly, by 5 to 10 dB. So it is recovered in pixels, and transformed.
"""

from collections.abc import Callable
from dataclasses import replace

from ..._backend import Array
from ..._models.image import SMALLEST_SIDE
from ..._models.layout import Layout
from ..._operators.base import LinearMap
from ..._systems.kinds import for_products
from ..answers import Answer, Posterior
from ..criteria import has_huge_entry
from ..default import BRIEF
from ..htp import htp
from ..model_choice import sparse
from ..problem import History, Problem, Start
from ..residuals import examine
from ..together import Signal, Strategy
from .solver import in_pixels

_USUAL_SHARE = 1 / 3  # entries for each measurement, about the most that a pursuit can find


async def or_as_picture(strategy: Strategy, has_model: bool, signal: Signal) -> Answer:
    """The strategy's answer, unless the signal is the coefficients of a dense picture.

    A pursuit of those finds a huge entry, and leaves neither nothing nor white noise.
    """
    if not _can_be_picture(signal.problem):
        return await strategy(signal)
    model = None if has_model else sparse(signal.problem, _USUAL_SHARE * signal.problem.A.shape[0])
    problem = (sparse_signal := signal.with_model(model)).alone
    fit = await sparse_signal.run(htp, rule=BRIEF)
    is_huge = signal.count(has_huge_entry(problem, fit.x, problem.backend.row_energy(fit.x)))
    is_open = is_huge and fit.residual > problem.tolerances.exact
    if not is_open or examine(problem, problem.at(fit.x, fit.support)).is_white:
        return await strategy(signal)
    return replace(await sparse_signal.run(_recover), model=model)


def _can_be_picture(problem: Problem) -> bool:
    is_large = min(problem.layout.shape) >= SMALLEST_SIDE and len(problem.layout.shape) == 2
    is_plain = problem.normalized and not problem.nonnegative
    return is_large and is_plain and problem.A.through_pixels() is not None


def _recover(problem: Problem, start: Start) -> list[Posterior]:
    factors = problem.A.through_pixels()
    assert factors is not None
    (A, basis), backend = factors, problem.backend
    pixels = replace(
        problem,
        system=for_products(A, problem.y),
        layout=Layout(basis.output_shape or ()),
        histories=[_transformed(history, basis) for history in problem.histories],
    )

    def coefficients(found: Posterior) -> Posterior:
        support = problem.project(x := basis.adjoint(found.x))
        probability = backend.cast(support, problem.real)
        return replace(found, x=x, support=support, probability=probability, at_noise_floor=False)

    return [coefficients(found) for found in in_pixels(pixels, None)]


def _transformed(history: History, basis: LinearMap) -> History:
    """The same history, whose callback sees coefficients."""

    def callback(iteration: int, fetch: Callable[[], Array]) -> bool:
        return history.callback(iteration, lambda: basis.adjoint(fetch()))

    return replace(history, callback=callback)
