"""`recover` and `recover_batch`."""

import contextlib
import contextvars
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._backend import ArrayLike, Clock, backend_of
from .._likelihoods.clipped import Clipped
from .._likelihoods.poisson import Poisson
from .._likelihoods.quantized import Quantized
from .._models.base import Model
from .._operators.adapt import as_map
from .._progress import counter
from .._solvers.base import Solver
from .._solvers.registry import require_suitable
from .inputs import checked_inputs, checked_model
from .options import Options
from .prepare import Call, prepare
from .report import frozen, report
from .result import Result
from .run import run
from .watcher import Watcher

_doubts_results = contextvars.ContextVar("doubts_results", default=True)


@contextlib.contextmanager
def without_doubts() -> Iterator[None]:
    """Give no warnings about results, in this thread, as the caller will judge them itself."""
    token = _doubts_results.set(False)
    try:
        yield
    finally:
        _doubts_results.reset(token)


def recover(
    A: Any,
    y: ArrayLike,
    model: Model | None = None,
    solver: str | Solver = "auto",
    *,
    x0: ArrayLike | None = None,
    noise: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    normalize: bool = True,
    backend: str | None = None,
    callback: Callable[[Any], bool | None] | None = None,
    progress: bool = False,
    holdout: float | None = None,
    order: str = "C",
    values: str | None = None,
    offset: bool | ArrayLike = False,
    weights: ArrayLike | None = None,
    shape: int | tuple[int, ...] | None = None,
    likelihood: Quantized | Clipped | Poisson | None = None,
) -> Result:
    """Recover a sparse or structured signal from the measurements ``y = A x + noise``.

    Parameters
    ----------
    A : matrix or operator of shape (m, n)
        A dense array of any backend, a SciPy or CuPy sparse matrix, one of `modelcs.operators`, or
        anything with ``shape``, ``matvec`` and ``rmatvec``. It acts on the flattened signal.
    y : array of shape (m,)
        Also (m, 1) or (1, m); and the shape of the operator's output, such as an image for a
        convolution or (rows, w) for a per-column operator. Masked entries of a NumPy masked
        array are dropped. The default solver finds outliers by itself.
    model : Model, optional
        What the signal may be, with ``model.size == n``. Without one, the sparsity is learned, and
        for a 2-D `shape` whether the entries form paths or a picture. The result holds it as
        ``model``.
    solver : str or solver
        "auto" picks among "sparse-bayes", "htp" and "message-passing". The others are "am-iht",
        "am-cosamp", "am-iht-rip1", "model-iht" and "model-cosamp", or an instance of their classes.
    x0 : array of ``model.shape``, optional
        Where to start. A greedy solver goes on from its own result as if it had not stopped; the
        others learn their prior anew.
    noise : float, optional
        The expected 2-norm of the noise in `y`; with `weights`, that of ``sqrt(weights) * noise``.
    tol : float, optional
        The residual, relative to `y`, at which to stop. By default, near the rounding error of the
        inputs. With 0, a greedy solver runs all of `max_iter`.
    max_iter : int, optional
        For all the solvers that run, together. By default each has its own.
    normalize : bool
        Make the result independent of the scale of `y`, of `A` and of its columns, and let
        greedy solvers choose entries on whitened rows. What is fitted does not change.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work: where the inputs are, on the CPU, on a GPU, or on a GPU if one works.
    callback : callable, optional
        Called after each iteration with ``state.iteration`` (from 1) and ``state.x``. Returning
        True stops the run, whose result is then that iterate.
    progress : bool
        Show a count of the iterations.
    holdout : float, optional
        A share of the measurements to keep back, from which ``estimated_error`` is found.
    order : {"C", "F"}
        How `A` expects the signal to be flattened. "F" is MATLAB's ``X(:)``.
    values : {None, "real", "nonnegative"}
        What the signal's entries may be. Each complex measurement of a real signal counts twice.
    offset : bool or array of shape (m, p)
        With True, fit ``y = A x + c`` with an unknown constant c, or one for each column under a
        per-column operator. With a matrix B, fit ``y = A x + B c``, as for drift or hum. B may
        also have y's shape and one more axis. The result holds c as ``offset``.
    weights : array of y's shape, optional
        For each reading, a number in proportion to the inverse of its noise variance. 0 drops it.
    shape : int or tuple of int, optional
        The signal's shape. By default that of the model, or the operator's own, or else (n,).
    likelihood : one of `modelcs.likelihoods`, optional
        How the readings come from ``A x + noise``, if they are quantised, clipped or counted. The
        noise and the share of wrong readings are learned.

    Returns
    -------
    Result

    Warns
    -----
    UserWarning
        If there are no more measurements than the model has free entries; if `A`'s adjoint is a
        little off; if the result fits worse than zeros, is huge through cancelling columns, or is
        one of several that fit as well; if `holdout` cannot measure its error; or if readings
        without a `likelihood` are plainly clipped or coarsely quantised.

    Examples
    --------
    >>> import modelcs as mc
    >>> model = mc.CEMD((32, 8), per_column=2, budget=8)
    >>> x = model.sample(rng=0)
    >>> A = mc.operators.gaussian(64, model.size, rng=1)
    >>> result = recover(A, mc.measure(A, x), model)
    >>> result.converged, np.allclose(result.x, x)
    (True, True)
    >>> recover(A, mc.measure(A, x), shape=x.shape).model.per_column
    2
    """
    return _recover(A, y, model, shape, Options.among(locals()), batch=False)[0]


def recover_batch(
    A: Any,
    Y: ArrayLike,
    model: Model | None = None,
    solver: str | Solver = "auto",
    *,
    x0: ArrayLike | None = None,
    noise: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    normalize: bool = True,
    backend: str | None = None,
    callback: Callable[[Any], bool | None] | None = None,
    progress: bool = False,
    holdout: float | None = None,
    order: str = "C",
    values: str | None = None,
    offset: bool | ArrayLike = False,
    weights: ArrayLike | None = None,
    shape: int | tuple[int, ...] | None = None,
    joint: bool = False,
    likelihood: Quantized | Clipped | Poisson | None = None,
) -> list[Result]:
    """Recover many signals that were measured by one operator, or by one matrix each.

    Unless they are `joint`, the results equal those of `recover` up to rounding. The work on `A`
    is done once, products are matrix-matrix, and a batch that does not fit in memory is split. Your
    own operator, model or oracle may be called from several threads at once.

    Parameters
    ----------
    A : matrix or operator of shape (m, n), or a stack of shape (t, m, n)
        As in `recover`; or one dense matrix for each signal, as an array or a list.
    model, solver, tol, max_iter, normalize, backend, progress, holdout, order, values, offset
        As in `recover`.
    likelihood : one of `modelcs.likelihoods`, optional
        As in `recover`: the same for all signals.
    Y : array of shape (m, t)
        One column for each signal. Also ``(*output shape, t)``.
    x0 : array of ``model.shape`` or ``(t, *model.shape)``, optional
        Where to start: one array for all signals, or one for each.
    noise : float or array of shape (t,), optional
        As in `recover`: one 2-norm for all signals, or one for each.
    weights : array of shape (m,) or of Y's shape, optional
        As in `recover`: the same for all signals, or their own for each.
    shape : int or tuple of int, optional
        That of one signal, as in `recover`.
    joint : bool
        Whether the signals share one support, as channels or snapshots of one scene do. That needs
        far fewer measurements. Each may have its own matrix and weights; at equal weights, their
        noise has one variance.
    callback : callable, optional
        As in `recover`, with ``state.index`` for the column. True stops that signal only.

    Returns
    -------
    list of t Result

    Examples
    --------
    >>> import modelcs as mc
    >>> model, A = mc.Sparse(100, k=3), mc.operators.gaussian(30, 100, rng=0)
    >>> X = np.stack([model.sample(rng=seed) for seed in range(3)], axis=1)
    >>> [result.converged for result in recover_batch(A, A @ X, model)]
    [True, True, True]
    """
    return _recover(A, Y, model, shape, Options.among(locals()), batch=True)


def prepared(
    A: Any, y: ArrayLike, model: Model | None, shape: Any, options: Options, batch: bool
) -> Call:
    """Check a call's arguments, and give the warnings that need no result."""
    require_suitable(options.solver, model, options.joint, options.likelihood)
    with np.errstate(all="ignore"):
        A = as_map(A, may_be_stack=batch)
        model = checked_model(model, shape, A)
        inputs = checked_inputs(A, y, model, options, batch)
        with backend_of(inputs.y).scope():
            call = prepare(inputs, model, options)
    for warning in call.warnings:
        warnings.warn(warning, stacklevel=4)
    return call


def _recover(
    A: Any, y: ArrayLike, model: Model | None, shape: Any, options: Options, batch: bool
) -> list[Result]:
    with (clock := Clock()).running():
        call = prepared(A, y, model, shape, options, batch)
    seconds = {name: total / call.inputs.y.shape[0] for name, total in clock.seconds.items()}
    with counter(options.progress, "recovering", "iterations") as tick:
        watcher = Watcher(call, tick)
        reports = run(call, watcher, lambda part: report(part, seconds))
    doubts = set().union(*(each.warnings for each in reports)) if _doubts_results.get() else set()
    for warning in sorted(doubts):
        warnings.warn(warning, stacklevel=3)
    results = [result for each in reports for result in each.results]
    for column, state in watcher.frozen.items():
        results[column] = frozen(results[column], state)
    return results
