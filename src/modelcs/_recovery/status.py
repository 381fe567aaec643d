"""From an answer to its status."""

from .._solvers.answers import Answer, Fit, Posterior
from .._solvers.criteria import is_in_model, is_significant
from .._solvers.together import Signal
from .result import Status


def status_of(signal: Signal, answer: Answer, has_own_tail: bool) -> Status:
    """Converged if a signal in the model explains y, to the tolerance or the stated noise.

    With a user's own tail oracle, a fit need not lie in the model.
    """
    problem, fit = signal.problem, answer
    is_too_large = not answer.at_noise_floor and problem.model.k >= problem.rank
    if isinstance(answer, Posterior) and (signal.noise or is_too_large):
        fit = _least_squares(signal, answer)
    explains = isinstance(fit, Fit) and fit.residual <= max(signal.noise, problem.tolerances.exact)
    if not (explains or is_too_large):
        return Status(answer.ending)
    if is_significant(problem, fit) and (not has_own_tail or is_in_model(problem, fit)):
        return Status.CONVERGED if explains else Status(answer.ending)
    return Status.STOPPED if answer.ending == "stopped" else Status.UNDERDETERMINED


def _least_squares(signal: Signal, answer: Answer) -> Fit:
    """One step of HTP from a posterior mean."""
    problem = signal.alone
    now = problem.first((answer.x, answer.support))
    fit = problem.least_squares(problem.project(now.x + problem.gradient(now)), now)
    residual = problem.backend.download(problem.residual_norm(fit.residual)) / problem.y_norm
    return Fit(fit.x, fit.support, residual.item(), answer.solver, answer.ending)
