"""A photograph that was asked for by its wavelet coefficients.

Its coefficients fall by orders of magnitude from coarse to fine, and none is zero. Sparse models
then do poorly, by 5 to 10 dB. So it is recovered in pixels, and transformed.
"""

import numpy as np
from numpy.typing import NDArray

from ..._backend import by_rows
from ..._models.layout import Layout
from ..._problem.answers import Answers, Sizes
from ..._problem.problem import Problem
from ..._systems.system import System
from ..._verdict.whiteness import has_huge_entry
from .detection import may_be_picture
from .solver import picture

_USUAL_SHARE = 1 / 3  # entries for each measurement, about the most that a pursuit can find


def hold_picture(problem: Problem, answers: Answers) -> NDArray[np.bool_]:
    """Whether a pursuit has found a huge entry, and left neither nothing nor white noise."""
    is_plain = problem.system.normalized and not problem.nonnegative
    if not (is_plain and may_be_picture(problem) and problem.readings.A.through_pixels()):
        return np.zeros(1, bool)
    k = problem.model.k if problem.has_model else _USUAL_SHARE * problem.m
    (is_huge,) = problem.fetch(has_huge_entry(problem, answers.x, problem.power(answers.x), k))
    return (is_huge > 0) & ~answers.found.is_exact & ~answers.found.is_white


def through_pixels(problem: Problem, pursued: Answers) -> Answers:
    """The coefficients of the picture, which are settled, but no success."""
    system, backend, factors = problem.system, problem.backend, problem.readings.A.through_pixels()
    assert factors is not None
    A, basis = factors
    design, layout = system.weighted.replace(base=A), Layout(basis.output_shape or ())
    pixels = System(design, system.readings, system.like, normalize=True, whole=True)
    found = picture(problem.replace(system=pixels, layout=layout, basis=basis, x0=None))
    x, sketch = (
        backend.divide(by_rows(basis.adjoint, each * pixels.scale), system.scale)
        for each in (found.x, found.x if found.sketch is None else found.sketch)
    )
    k = np.ceil(_USUAL_SHARE * system.readings).astype(int) + 0 * problem.ids
    support = problem.project(x) if problem.has_model else problem.largest(problem.energy(x), k)
    sizes, on = Sizes(k, 0 * k, 0 * k, 0.0 * k), backend.cast(support, problem.real)
    findings = pursued.found.replace(is_settled=k > 0, sizes=sizes, entries=k, noise=found.noise)
    found = found.replace(x=x, sketch=sketch, support=support, probability=on)
    return found.replace(findings=findings, error=np.inf + k)
