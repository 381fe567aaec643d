"""Hard thresholding pursuit that needs no sparsity: it keeps whatever stands out from the residual.

    r = x + A^H (y - A x) / s,   of variance v about the signal, as in `polish`
    S = the entries with |r|^2 > 2 v (log(n / |S|) + c)
    x <- the least-squares solution of A x = y on S

The first term is what it costs to name an entry, and c what it costs to give its amplitude. With a
model, S also holds the oracle's support for r. Each iteration makes one pass over A. After Donoho,
Tsaig, Drori and Starck, "Sparse solution of underdetermined systems of linear equations by
stagewise orthogonal matching pursuit", IEEE Trans. Inf. Theory 58(2), 2012.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._priors.supports import has_paths
from .._problem import sites
from .._problem.answers import Answers, Fit
from .._problem.problem import Problem, relative
from .._problem.routing import prefer, resume
from .compiled import blank, has_twin, run_twin
from .loop import Iterate, Stopping, estimate, iterate

NAME = "htp"
HOPELESS = 0.75
"""Entries over measurements, at which a model says too little to be of use."""

_STOPPING = Stopping(max_iter=60, patience=2, progress=0.05, close=0.1)
_LEARNING = Stopping(max_iter=40, patience=3, progress=0.02, goal=1e-6)
_STRONG_PEAK = 0.1  # among parallel columns only peaks enter, with this share of the largest energy
_FULL_PATHS = 0.42  # entries over readings, from which dear oracles for paths are called in vain
_MOST_GRAM = 512  # columns, whose Gram matrix stays in cache
_HEAD_START = 0.05  # of m, the least |S|: or the first steps would take in one entry at a time


def pursuit(problem: Problem, start: Fit | None = None) -> Answers:
    """Entries are first chosen on whitened rows. After a `start`, that would only colour noise."""
    is_too_full = problem.model.k > _FULL_PATHS * problem.system.readings.max()
    if start is None and is_too_full and has_paths(problem.model):
        problem = problem.replace(has_model=False)
    if start is not None or problem.has_parallel or (white := problem.whitened()) is problem:
        return _run(problem, start)
    rough = _run(white, None)
    rough = rough.replace(**vars(problem.first(rough)))
    is_open = (problem.tolerances.goal < rough.misfit) & (rough.misfit < 1)
    return resume(problem, is_open, _run, rough)


def pursuit_with_likelihood(problem: Problem) -> tuple[Problem, Answers]:
    """One that learns which readings are wrong; and the problem in whose units it answers."""
    problem = sites.learning(problem, is_robust=True)
    first = problem.first()
    wanted, *_ = _standing_out(problem, first, problem.A.adjoint(first.residual))
    return problem, estimate(NAME, problem, _learning_step, first, wanted, _LEARNING)


def _learning_step(problem: Problem, now: Iterate) -> Iterate:
    """Every reading is taken to have the mean leverage."""
    new = _step(problem, now)
    leverage = problem.backend.clip(problem.count(new.support) / problem.m, 1e-3, 0.9)
    left_out = sites.LeftOut.of(new.residual, sites.noise(problem), leverage / (1 - leverage))
    wanted = new.support if new.state is None else new.state
    return new.replace(state=wanted, left_out=left_out, error=sites.level(problem), is_final=None)


def _run(problem: Problem, start: Fit | None) -> Answers:
    is_fresh = start is None and problem.x0 is None
    found = _compiled(problem) if is_fresh and has_twin(problem) else _by_arrays(problem, start)
    if not (problem.has_model and (is_exact := found.misfit <= problem.tolerances.exact).any()):
        return found
    (size,) = problem.fetch(problem.count(found.support))
    return resume(problem, is_exact & (size > problem.model.k), _within_model, found)


def _by_arrays(problem: Problem, start: Fit | None = None) -> Answers:
    first = problem.first(start)
    wanted = first.support
    if start is None:
        wanted, *_ = _standing_out(problem, first, problem.system.correlation(first.residual))
    return iterate(NAME, problem, _step, Iterate.at(first, wanted), _STOPPING)


def _compiled(problem: Problem) -> Answers:
    from .._kernels.inference.pursuit import pursue

    (m, n), dtype, (goal, exact) = problem.system.shape, problem.y.dtype, problem.tolerances
    shapes = (n, dtype), (n, bool), (m, dtype), (n, dtype), (1, bool), (1, problem.real), (1, bool)
    best = tuple(blank(problem, *each) for each in shapes)
    found = Iterate(*best[:5], noise=best[5], is_final=best[6])
    close = np.maximum(problem.noise, max(_STOPPING.close, exact))
    figures = problem.system.readings, _head_start(problem), problem.unexplained[:, 0, 0], close
    rule = problem.model.k * _is_guided(problem), _STOPPING.patience, _STOPPING.progress, goal
    gram = np.empty((0, 0), dtype)
    if problem.A.count == 1 and n <= min(len(best[0]), _MOST_GRAM):
        columns = problem.backend.download(problem.system.matrices)[0, 0]
        gram = columns.T @ columns.conj()
    given = gram, best
    return run_twin(
        NAME, problem, pursue, figures, rule, _STOPPING.max_iter, given, found, _by_arrays
    )


def _is_guided(problem: Problem) -> bool:
    return problem.has_model and bool(problem.model.k < HOPELESS * problem.system.readings.min())


def _head_start(problem: Problem) -> NDArray[np.float64]:
    """The taller a matrix, the less its entries hide each other."""
    system = problem.system
    wideness = np.minimum(system.shape[1] / system.readings, 1)
    return np.maximum(_HEAD_START * system.rank * wideness, 1)


def _within_model(problem: Problem, exact: Answers) -> Answers:
    """The model may choose among dependent columns."""
    first = Iterate(exact.x, exact.support, exact.residual, state=problem.project(exact.x))
    fit = iterate(NAME, problem, _last_step, first, _STOPPING)
    return prefer(problem, fit.misfit <= problem.tolerances.exact, fit, exact)


def _step(problem: Problem, now: Iterate) -> Iterate:
    fit = problem.least_squares(now.state, now)
    if problem.backend.on_host and _has_arrived(problem, fit):  # which saves the last pass over A
        return Iterate.at(fit, is_final=problem.unit > 0)
    gradient = problem.A.adjoint(fit.residual)
    wanted, noise, is_final = _standing_out(problem, fit, gradient)
    return Iterate.at(fit.replace(gradient=gradient), wanted, noise=noise, is_final=is_final)


def _has_arrived(problem: Problem, fit: Fit) -> bool:
    (left,) = problem.fetch(problem.power(fit.residual))
    return bool((relative(problem, left) < problem.tolerances.goal).all())


def _last_step(problem: Problem, now: Iterate) -> Iterate:
    return Iterate.at(problem.least_squares(now.state, now), is_final=problem.unit > 0)


def _standing_out(problem: Problem, fit: Fit, gradient: Array) -> tuple[Array, Array, Array]:
    """The next support; the norm of the noise that would leave the fit's residual; and whether a
    step to that support would be no progress, and take in no entry that chance cannot explain."""
    backend, model, m, n = problem.backend, problem.model, problem.m, problem.system.shape[1]
    xp, size, left = backend.xp, problem.count(fit.support), problem.power(fit.residual)
    s, power = problem.sparsity_factor(left, gradient, size), problem.power(problem.y)
    s = backend.at_most(s, 1) if problem.has_parallel else s
    r = problem.allowed(fit.x + gradient * backend.divide(xp.ones_like(s), s))
    # Entries that were picked for fitting the noise took about two shares of it, not one.
    noise = left / xp.maximum(m - (1 + 1 / r.shape[1]) * size, backend.at_least(m - size, 1) / 4)
    v = backend.divide(noise, s) + problem.tolerances.goal**2 * power / m
    if is_guided := _is_guided(problem):
        chosen = backend.at_least(size - model.k, 1)
    else:
        chosen = backend.at_least(size, problem.column(_head_start(problem)))
    energy = problem.energy(r)
    # The Occam factor of an amplitude grows as the noise falls, so a run starts boldly.
    directions = problem.column(np.minimum(problem.system.readings, n))
    occam = backend.at_most(0.2 * xp.log(power / (noise * directions)), 1.5)
    wanted = energy > v * problem.chance(backend.at_least(xp.log(n / chosen) + occam, 2.0))
    if is_guided:  # among blocks, one that is stuck would pass for many strong entries
        wanted = problem.project(r) | (wanted & (problem.system.blocks == 1))
    if problem.has_parallel:
        fresh = backend.keep(energy, ~fit.support & problem.layout.peaks(problem.energy(gradient)))
        wanted &= fit.support | (fresh > _STRONG_PEAK * xp.max(fresh, axis=2, keepdims=True))
    changes = backend.keep(energy, wanted != fit.support)
    is_slight = problem.count(changes) * s <= _STOPPING.progress * left
    is_chance = xp.max(changes, axis=2, keepdims=True) <= v * problem.chance(math.log(n) + 2)
    return wanted, xp.sqrt(noise * m), is_slight & is_chance
