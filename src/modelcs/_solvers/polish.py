"""From a least-squares fit that leaves only noise to the posterior mean.

If columns are nearly independent, then at a fit with d degrees of freedom

    r = x + A^H (y - A x) / s   has the variance   v = |y - A x|^2 / ((m - d) s)

about the signal, where s is the energy of a column outside the fit's span. With `s = 1 - d/m` this
is the fixed point of approximate message passing (Donoho, Maleki and Montanari, "Message-passing
algorithms for compressed sensing", PNAS 106(45), 2009). So the prior can denoise r without knowing
the operator's spectrum. Entries that are certain are fitted again. The others keep their posterior
means, where a pursuit would have kept some peaks of the noise.
"""

from dataclasses import dataclass

import numpy as np

from .._backend import Array, Batch, read_only
from .._priors.protocol import Prior
from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .._problem.routing import grouped, prefer, resume
from .._verdict.description import model_of
from .._verdict.residuals import can_polish, examine
from .base import MESSAGE_PASSING
from .compiled import blank, has_twin, run_twin
from .loop import Iterate, Stopping, estimate
from .pursuit import pursuit

_STOPPING = Stopping(max_iter=30, patience=5, progress=0.05)
_CERTAIN = 0.96  # the probability from which shrinking an entry gains nothing
_NEGLIGIBLE = 0.01  # the probability below which an entry's mean is not worth reading its column
_SETTLED = 0.04  # of the noise's energy: a smaller change of x would hardly change r
_ENOUGH = 3  # iterations, after which the faint entries only jitter
_DENSE = 0.8  # of all entries; with more in a fit, too few columns are left to show s
_FREED = 0.5  # of the fit's residual: a polish that leaves less has found entries that it missed
_GIVEN = -1


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    freedom: Array
    """The degrees of freedom d that the estimate has taken from y."""
    iteration: int = 1


def polish(problem: Problem, answers: Answers) -> Answers:
    """Those of some examined answers that are such fits, under the model that describes each."""
    found = answers.found
    is_noise = (found.is_settled | found.is_noise) & ~found.is_exact
    is_wanted = is_noise & ~answers.is_mean & can_polish(problem)
    is_wanted &= found.entries < _DENSE * problem.system.shape[1]
    return resume(problem, is_wanted, _under_each_model, answers)


def _under_each_model(problem: Problem, answers: Answers) -> Answers:
    """Budgets are rounded to powers of the root of 2, so that a batch needs few priors."""
    sizes, width = answers.found.sizes, problem.model.shape[-1]
    level = np.rint(2 * np.log2(1 + sizes.budget)).astype(int)
    labels = sizes.paths + (sizes.paths > 0) * level * problem.model.size
    labels = np.where(answers.found.fills_model, _GIVEN, labels)

    def run(label: int, problem: Problem, answers: Answers) -> Answers:
        if label != _GIVEN:
            level, paths = divmod(label, problem.model.size)
            model = model_of(problem.model, paths * width, paths, round(2 ** (level / 2)) - 1)
            problem = problem.with_model(model, None if paths else answers.found.sizes.k)
        fit = answers.found.fit
        is_compiled = fit.gradient is not None and has_twin(problem)
        new = (_compiled if is_compiled else _by_arrays)(problem, fit)
        new = prefer(problem, new.misfit < np.inf, new.replace(findings=answers.found), answers)
        return resume(problem, new.misfit < _FREED * answers.found.misfit, _pursued, new)

    return grouped(problem, labels, run, answers)


def _pursued(problem: Problem, polished: Answers) -> Answers:
    """The pursuit was stuck, and what was found of its fit no longer holds."""
    fit = examine(problem, pursuit(problem, polished))
    return prefer(problem, fit.found.is_exact, fit, polished.replace(findings=fit.found))


def _by_arrays(problem: Problem, fit: Fit) -> Answers:
    prior = problem.spike_and_slab(problem.backend.row_energy(problem.y))
    state = _State(prior, problem.count(fit.support))
    return estimate(MESSAGE_PASSING, problem, _step, fit, state, _STOPPING)


def _compiled(problem: Problem, fit: Fit) -> Answers:
    from .._kernels.inference.pursuit import polish

    (m, n), dtype, real = problem.system.shape, problem.y.dtype, problem.real
    shapes = (n, dtype), (n, bool), (m, dtype), (n, real), (n, real), (1, real)
    last = tuple(blank(problem, *each) for each in shapes)
    found = Iterate(*last[:3], probability=last[3], variance=last[4], error=last[5])
    figures, rule = (problem.system.readings, problem.k), (_CERTAIN, _NEGLIGIBLE, _SETTLED)
    given = tuple(map(read_only, (fit.x, fit.support, fit.residual, fit.gradient))), last
    return run_twin(
        MESSAGE_PASSING, problem, polish, figures, rule, _ENOUGH, given, found, _by_arrays, fit
    )


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, m, power = problem.backend, now.state, problem.m, problem.power(problem.y)
    gradient = problem.A.adjoint(now.residual) if now.gradient is None else now.gradient
    left = problem.power(now.residual)
    s = problem.sparsity_factor(left, gradient, state.freedom) + 1e-12
    noise = left / backend.at_least(m - state.freedom, m / 10) + 1e-14 * power / m
    v = noise / s
    mean, variance, probability, prior = state.prior.denoise(now.x + gradient * (1 / s), v)

    certain = probability > _CERTAIN
    is_faint = (probability > _NEGLIGIBLE) & ~certain
    faint = backend.keep(mean, is_faint)
    rest = problem.replace(y=problem.y - problem.apply(faint, is_faint))
    fit = rest.least_squares(certain, Fit(mean, certain, now.residual))
    x, freedom = fit.x + faint, problem.count(variance) / v
    is_final = (problem.power(x - now.x) < _SETTLED * v * m) | (state.iteration == _ENOUGH)
    state, error = _State(prior, freedom, state.iteration + 1), backend.xp.sqrt(v * freedom / power)
    found = Iterate(x, probability > 0.5, fit.residual, probability=probability, variance=variance)
    return found.replace(state=state, error=error, is_final=is_final)
