"""Hard thresholding pursuit without a sparsity: it keeps whatever stands out from the residual.

    r = x + A^H (y - A x) / s,   of variance v about the signal, as in `polish`
    S = the entries with |r|^2 > 2 v (log(n / |S|) + 1/2)
    x <- the least-squares solution of A x = y on S

That threshold holds the share of false entries near a tenth, whatever the sparsity. After Donoho,
Tsaig, Drori and Starck, "Sparse solution of underdetermined systems of linear equations by
stagewise orthogonal matching pursuit", IEEE Trans. Inf. Theory 58(2), 2012.
"""

from .answers import Fit
from .loop import Stopping, best_fits
from .problem import Iterate, Problem, Start
from .sparse_bayes.working_set import peaks

_STOPPING = Stopping(max_iter=40, patience=2, progress=0.05, close=0.1)
_STRONG_PEAK = 0.1  # among parallel columns only peaks enter, with this share of the largest energy
_HEAD_START = 1 / 40  # of m, added to |S|: or the first steps would take in one entry at a time


def threshold_pursuit(problem: Problem, start: Start, whiten: bool) -> list[Fit]:
    """The model plays no part in it. From a good start, `whiten` would only colour the noise."""
    problem = problem.whitened() if whiten else problem
    return best_fits("htp", problem, _step, problem.first(start), _STOPPING)


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, (m, n), xp = problem.backend, problem.A.shape, problem.backend.xp
    gradient, size = problem.A.adjoint(now.residual), problem.count(now.support)
    s = problem.sparsity_factor(now.residual, gradient, size)
    s = backend.at_most(s, 1) if problem.system.coherence.closest else s
    r = problem.allowed(now.x + backend.divide(gradient, s))
    # Entries that were picked for fitting the noise took about two shares of it, not one.
    spare = xp.maximum(m - 2 * size, backend.at_least(m - size, 1) / 2)
    rounding = problem.tolerances.goal**2 * backend.row_energy(problem.y)
    v = (backend.divide(backend.row_energy(now.residual), s) + rounding) / spare
    threshold = backend.at_least(xp.log(n / (size + _HEAD_START * m)) + 0.5, 2.0) / problem.half
    energy = backend.energy(r)
    support = (energy > threshold * v) & backend.largest(energy, max(1, min(n, 2 * m // 3)))
    if problem.system.coherence.closest:
        fresh = backend.keep(energy, ~now.support & peaks(backend.energy(gradient), problem.layout))
        support &= now.support | (fresh > _STRONG_PEAK * xp.max(fresh, axis=1, keepdims=True))
    return problem.least_squares(support, now)
