"""Using `values="nonnegative"` so that it cannot do harm.

The constraint lets solvers succeed from fewer measurements, but where they fail it can lead them
further astray. Clipping an unconstrained answer, by contrast, only ever brings it nearer to a
nonnegative signal. So that comes first, and the constrained solvers have to beat it.
"""

from dataclasses import replace

from .._solvers.answers import Answer
from .._solvers.together import ASTRAY, Signal, Strategy
from .assessment import assess_all

_CLEARLY_BETTER = 0.7  # the ratio of two estimated errors, which are only rough


async def never_worse(strategy: Strategy, signal: Signal) -> Answer:
    """The strategy's answer without the constraint, clipped; or with it, if that is better."""
    free = await strategy(replace(signal, problem=signal.problem.unconstrained))
    clipped = _clipped(signal, free)
    if _is_success(signal, clipped):
        return clipped
    constrained = await strategy(signal)
    is_better = constrained.error < _CLEARLY_BETTER * free.error
    is_better &= constrained.residual < ASTRAY * clipped.residual
    return constrained if is_better or _is_success(signal, constrained) else clipped


def _is_success(signal: Signal, answer: Answer) -> bool:
    return assess_all([signal.with_model(answer.model)], [answer])[0].success


def _clipped(signal: Signal, answer: Answer) -> Answer:
    problem = signal.alone
    now = problem.first((problem.allowed(answer.x), answer.support))
    residual = problem.relative_norm(now.residual)
    is_intact = residual < answer.residual * (1 + 1 / problem.A.shape[0] ** 0.5)
    return replace(
        answer, x=now.x, residual=residual, at_noise_floor=answer.at_noise_floor and is_intact
    )
