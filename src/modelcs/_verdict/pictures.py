"""The verdict on pictures, whose prior fills in what A does not see, but for their mean."""

import numpy as np

from .._backend import Array
from .._models.image import extents
from .._problem.answers import Answers
from .._problem.problem import Problem
from .residuals import MOST_ERROR, is_within_stated
from .verdict import Doubt, Outcome, outcome_of

_NONE = 1e-4  # noise, relative to y
SHARP = 0.1
"""The `sharpness` below which A is a blur; one of a pixel's width has about this much."""


def sharpness(problem: Problem) -> Array:
    """A's gain for the finest detail, over its mean gain."""
    shape = problem.layout.shape
    white = np.random.default_rng(0).standard_normal([size + 2 for size in shape])
    axes, inner = range(len(extents(shape))), (slice(1, -1),) * len(shape)
    bends = sum(np.roll(white, 1, axis) + np.roll(white, -1, axis) - 2 * white for axis in axes)
    fine = problem.layout.flat(problem.upload(np.asarray(bends)[inner][None]))[:, None, :]
    return problem.power(problem.A.forward(fine)) / problem.power(fine)


def judge_picture(problem: Problem, answers: Answers) -> Outcome:
    """Only flat regions are ever singled out: a photograph has texture that no reading shows.

    Noise in the finest detail must be small too, or else edges may lie elsewhere, or be invented.
    """
    backend, x, none = problem.backend, answers.x, 0 * problem.unit
    even = problem.power(problem.A.forward(0 * x[:1, ...] + 1)) / x.shape[2]
    power = backend.row_mean(backend.energy(x - backend.xp.mean(x, axis=2, keepdims=True)))
    fine, even, power = problem.fetch(sharpness(problem) + none, even + none, power)
    noise = (answers.noise * problem.y_norm) ** 2 / problem.system.readings
    sees_mean = even * x.shape[2] * MOST_ERROR**2 * power > noise + problem.tolerances.exact * power
    # The residual holds the spare readings' share of the noise, which must be most of it, if any.
    is_checked = (answers.misfit**2 > answers.noise**2 / 2) | (answers.noise < _NONE)
    success = answers.is_final & is_checked & sees_mean
    success &= (noise < fine * power) & is_within_stated(
        problem, answers.noise, problem.system.readings
    )
    return outcome_of(problem, answers, success).replace(
        is_picture=np.ones(1, bool),
        is_blurred=fine < SHARP,
        doubt=Doubt.UNSEEN_MEAN * ~sees_mean,
    )
