"""The paper's guarantees as functions.

All are for a signal x in the model and ``y = A x + e``, where A has the model-RIP with constant
`delta`, and the oracles have the factors `c_head` and `c_tail`. The error then obeys
``error[i + 1] <= rate * error[i] + noise_factor * norm(e)``, in the 2-norm; for "am-iht-rip1",
with RIP-1 and in the 1-norm. `algorithm` is "am-iht", "am-cosamp" or "am-iht-rip1".
"""

import math
from typing import Any

import numpy as np

from . import _checks
from ._backend import HOST, to_host
from ._checks import Seed
from ._models.base import Model, require_model
from ._models.paths.cemd import CEMD
from ._operators.adapt import as_map
from ._recovery.measure import measure
from ._solvers.am_iht import AMIHT
from .oracles import boost

__all__ = [
    "boosting_rounds",
    "convergence_rate",
    "converges",
    "guaranteed_solver",
    "iterations",
    "noise_factor",
    "rip1_measurements",
    "rip_lower_bound",
    "rip_measurements",
]

_RIP1 = "am-iht-rip1"


def _recurrence(
    algorithm: str, c_head: float, c_tail: float, delta: float, tau0: float = 1.0
) -> tuple[float, float]:
    """The rate and the noise factor, which are infinite where the theorem does not apply."""
    algorithm = _checks.one_of("algorithm", algorithm, ("am-iht", "am-cosamp", _RIP1))
    c_head = _checks.real("c_head", c_head, above=0, most=1)
    tail = 1 + _checks.real("c_tail", c_tail, least=1)
    delta = _checks.real("delta", delta, least=0, below=1)
    if algorithm == _RIP1:
        if delta >= 0.25:
            return math.inf, math.inf
        rho0 = 4 * delta / (1 - 4 * delta)
        return tail * (2 * rho0 + 1 - c_head * (1 - rho0)), tail * (2 + c_head) * tau0

    alpha0, beta0 = c_head * (1 - delta) - delta, (1 + c_head) * math.sqrt(1 + delta)
    if alpha0 <= 0:
        return math.inf, math.inf
    missed = math.sqrt(1 - alpha0**2)
    spill = beta0 / alpha0 + alpha0 * beta0 / missed if missed else math.inf
    if algorithm == "am-iht":
        return tail * (delta + missed), tail * (spill + math.sqrt(1 + delta))
    condition = math.sqrt((1 + delta) / (1 - delta))
    return tail * condition * missed, tail * (condition * spill + 2 / math.sqrt(1 - delta))


def convergence_rate(algorithm: str, c_head: float, c_tail: float, delta: float) -> float:
    """The factor by which the error is sure to shrink in each iteration: the paper's alpha or rho.

    Parameters
    ----------
    algorithm : {"am-iht", "am-cosamp", "am-iht-rip1"}
        Which of the paper's algorithms.
    c_head : float
        Above 0 and at most 1.
    c_tail : float
        At least 1.
    delta : float
        From 0 up to 1.

    Returns
    -------
    float
        Infinite if the theorem does not apply.

    Examples
    --------
    >>> round(convergence_rate("am-iht", c_head=1, c_tail=1, delta=0.02), 3)
    0.6
    """
    return _recurrence(algorithm, c_head, c_tail, delta)[0]


def noise_factor(
    algorithm: str, c_head: float, c_tail: float, delta: float, *, tau0: float | None = None
) -> float:
    """How much of the noise's norm each iteration may add to the error: the paper's beta or tau.

    Parameters
    ----------
    algorithm, c_head, c_tail, delta
        As in `convergence_rate`.
    tau0 : float, optional
        For "am-iht-rip1", the constant of the median's lemma, which the paper leaves unstated.

    Returns
    -------
    float
        Infinite if the theorem does not apply.
    """
    if algorithm == _RIP1 and tau0 is None:
        raise ValueError(f"tau0 is needed for {_RIP1!r}: the paper leaves that constant unstated")
    tau0 = 1.0 if tau0 is None else _checks.real("tau0", tau0, above=0)
    return _recurrence(algorithm, c_head, c_tail, delta, tau0)[1]


def converges(algorithm: str, c_head: float, c_tail: float, delta: float = 0.0) -> bool:
    """Whether convergence is guaranteed, that is, the rate is below 1.

    Parameters
    ----------
    algorithm, c_head, c_tail, delta
        As in `convergence_rate`. With ``delta=0``, it asks whether any operator is good enough.

    Returns
    -------
    bool

    Examples
    --------
    >>> converges("am-iht", 0.87, 1), converges("am-iht", 0.86, 1)
    (True, False)
    """
    return convergence_rate(algorithm, c_head, c_tail, delta) < 1


def boosting_rounds(c_head: float, c_tail: float, delta: float = 0.0) -> int:
    """The rounds of `oracles.boost` that the paper's corollary asks for, so that AM-IHT converges.

    Parameters
    ----------
    c_head, c_tail, delta
        As in `convergence_rate`, for oracles in the 2-norm.

    Returns
    -------
    int

    Examples
    --------
    >>> boosting_rounds(c_head=0.5, c_tail=2.1**0.5)
    8
    """
    _recurrence("am-iht", c_head, c_tail, delta)
    room = 1 / (1 + c_tail) - delta
    gamma = (math.sqrt(1 - room**2) + delta) / (1 - delta)
    if room <= 0 or gamma >= 1:
        raise ValueError(
            f"no boosting is enough for delta={delta} with c_tail={c_tail}; lower delta"
        )
    if c_head == 1:
        return 1
    return math.ceil(math.log1p(-(gamma**2)) / math.log1p(-max(c_head**2, 1e-300))) + 1


def iterations(rate: float, signal_norm: float, noise_norm: float) -> int:
    """The iterations after which the error is at most ``(1 + noise_factor / (1 - rate)) * noise``.

    Parameters
    ----------
    rate : float
        From `convergence_rate`, and below 1.
    signal_norm, noise_norm : float
        Above 0.

    Returns
    -------
    int

    Examples
    --------
    >>> iterations(0.5, signal_norm=1000, noise_norm=1)
    10
    """
    rate = _checks.real("rate", rate, least=0, below=1)
    gap = math.log(_checks.real("signal_norm", signal_norm, above=0))
    gap -= math.log(_checks.real("noise_norm", noise_norm, above=0))
    if gap <= 0:
        return 0
    return math.ceil(gap / -math.log(rate)) if rate else 1


def rip_measurements(model: Model, delta: float, *, constant: float, failure: float = 0.01) -> int:
    """Rows with which a sub-Gaussian matrix has the model-RIP.

    This is ``constant / delta**2 * (k log(1 / delta) + log_size + log(1 / failure))``.

    Parameters
    ----------
    model : Model
        For recovery, the sum of the signal's model and the oracles' outputs.
    delta : float
        Between 0 and 1.
    constant : float
        The bound's constant, which the paper leaves unstated.
    failure : float
        The probability allowed for the matrix to lack the property.

    Returns
    -------
    int
    """
    model, delta = require_model(model), _checks.real("delta", delta, above=1e-100, below=1)
    failure = _checks.real("failure", failure, above=0, below=1)
    entropy = -model.k * math.log(delta) + model.log_size - math.log(failure)
    return math.ceil(_checks.real("constant", constant, above=0, most=1e50) / delta**2 * entropy)


def rip1_measurements(model: Model, delta: float, *, constant: float) -> int:
    """Rows with which some matrix has the model-RIP-1.

    This is ``constant * k / delta**2 * log(n / l) / log(k / l)`` for ``l = log_size / log(n / k)``.
    As l nears k the bound passes that of plain sparsity, so ``log(k / l)`` is taken as at least 1.

    Parameters
    ----------
    model : Model
        What the signals may be.
    delta : float
        Between 0 and 1.
    constant : float
        The bound's constant, which the paper leaves unstated.

    Returns
    -------
    int
    """
    model, delta = require_model(model), _checks.real("delta", delta, above=1e-100, below=1)
    k, n = model.k, model.size
    level = min(k, max(model.log_size, 1e-9) / max(math.log(n / k), 1e-9))
    ratio = max(math.log(n / level), 1.0) / max(math.log(k / level), 1.0)
    return math.ceil(_checks.real("constant", constant, above=0, most=1e50) * k / delta**2 * ratio)


def rip_lower_bound(
    A: Any, model: Model, *, p: int = 2, trials: int = 100, rng: Seed = None
) -> float:
    """A Monte-Carlo *lower bound* on an operator's model-RIP or RIP-1 constant.

    It is the worst distortion found on random supports. The true constant is that of the worst
    support of all and may be far larger, so this can refute a guarantee but never prove one.

    Parameters
    ----------
    A : matrix or operator of shape (m, n)
        As it is: divide an expander by its degree first.
    model : Model
        What the signals may be.
    p : {2, 1}
        2 for the RIP, where each support's extreme singular values are exact. 1 for RIP-1, where
        single entries, pairs that cancel and random signs are tried.
    trials : int
        The number of supports.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

    Returns
    -------
    float

    Examples
    --------
    >>> import modelcs as mc
    >>> rip_lower_bound(np.diag([1, 1, 2]), mc.Sparse(3, k=2), rng=0)
    3.0
    """
    operator, model, rng = as_map(A), require_model(model), _checks.generator(rng)
    p, worst = _checks.whole("p", p, 1, 2), 0.0
    measure(A, np.zeros(model.shape))  # checks the shapes
    operator.column_norms(like := np.zeros((1, 1), np.result_type(operator.dtype, np.float64)))
    for _ in range(_checks.whole("trials", trials, 1)):
        x = model.sample(rng)
        index = np.flatnonzero(to_host(x))
        columns = to_host(operator.columns(HOST.upload(index[None]), like))[0]
        if p == 2:
            gains = np.linalg.eigvalsh(columns.conj() @ columns.T)
        else:
            overlap = np.abs(columns) @ np.abs(columns).T
            np.fill_diagonal(overlap, -1)
            unit = np.eye(len(index))
            pairs = unit - unit[overlap.argmax(axis=1)] * (len(index) > 1)
            vectors = np.concatenate([unit, pairs, rng.choice([-1.0, 1.0], (8, len(index)))])
            gains = np.abs(vectors @ columns).sum(axis=1) / np.abs(vectors).sum(axis=1)
        worst = max(worst, float(np.abs(gains - 1).max()))
    return worst


def guaranteed_solver(
    model: Model, delta: float = 0.01, *, d: float = 2.0, tail_delta: float = 0.1
) -> AMIHT:
    """AM-IHT as the paper's recovery theorem assembles it. Run it with ``normalize=False``.

    The tail is TailApprox. The head is HeadApprox for the model plus the tail's output, boosted as
    the corollary asks. The guarantee needs the RIP with constant `delta` on
    ``model + solver.tail.output + solver.head.output``, which takes far more measurements than the
    default solver does.

    Parameters
    ----------
    model : Model
        Models other than CEMD use their own head and tail oracles.
    delta : float
        The RIP constant to assume.
    d, tail_delta : float
        TailApprox's `d` and `delta`.

    Returns
    -------
    AMIHT

    Examples
    --------
    >>> import modelcs as mc
    >>> solver = guaranteed_solver(mc.CEMD((256, 8), per_column=1, budget=4))
    >>> converges("am-iht", solver.head.factor, solver.tail.factor, delta=0.01)
    True
    """
    model = require_model(model)
    tail = model.tail_oracle(2, d, tail_delta) if isinstance(model, CEMD) else model.tail_oracle()
    both = model + tail.output
    head = both.head_oracle(method="greedy") if isinstance(both, CEMD) else both.head_oracle()
    return AMIHT(boost(head, boosting_rounds(head.factor, tail.factor, delta)), tail, step=1.0)
