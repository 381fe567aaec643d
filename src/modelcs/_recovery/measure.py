"""Simulated measurements."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._backend import Array, ArrayLike, UsersArray, as_numbers, backend_of
from .._checks import Seed
from .._likelihoods.clipped import Clipped
from .._likelihoods.instrument import arranger, instrument_of
from .._likelihoods.poisson import Poisson
from .._likelihoods.quantized import Quantized
from .._operators.adapt import as_map
from .._operators.base import LinearMap, is_column_major


def measure(
    A: Any,
    x: ArrayLike,
    snr_db: float | None = None,
    rng: Seed = None,
    *,
    order: str = "C",
    likelihood: Quantized | Clipped | Poisson | None = None,
) -> UsersArray:
    """Flatten a signal, multiply it by an operator, and add white noise.

    Parameters
    ----------
    A : matrix or operator of shape (m, n)
        Anything that `recover` takes.
    x : array with n entries
        The signal, of any shape.
    snr_db : float, optional
        The ratio of the measurements' power to the noise's expected power, in decibels.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator, for the noise.
    order : {"C", "F"}
        How `x` is flattened. "F" is MATLAB's ``X(:)``.
    likelihood : one of `modelcs.likelihoods`, optional
        A converter or a counter, which the noisy measurements then pass.

    Returns
    -------
    array of shape (m,)
        With the backend, device and precision of `x`.

    Examples
    --------
    >>> measure([[1, 10, 100, 1000]], [[1, 2], [3, 4]], order="F")
    array([4231.])
    """
    operator, (x, _) = as_map(A), as_numbers("x", x)
    backend, rng = backend_of(x), _checks.generator(rng)
    xp, (m, n) = backend.xp, operator.shape
    if math.prod(x.shape) != n:
        hint = "; A may be transposed" if math.prod(x.shape) == m else ""
        raise ValueError(f"x must have {n} entries, as A is {m} x {n}; got {tuple(x.shape)}{hint}")
    if (shape := operator.signal_shape) and x.ndim > 1 and x.shape[-1] != shape[-1]:
        raise ValueError(f"x must have shape {shape} to suit A, got {tuple(x.shape)}")
    with backend.scope(), np.errstate(all="ignore"):
        if is_column_major(order, operator, tuple(x.shape)):
            x = xp.permute_dims(x, tuple(reversed(range(x.ndim))))
        y = measure_each(operator, xp.reshape(x, (1, n)), snr_db, [rng])[0, :]
        if likelihood is None:
            return y
        read, arrange = instrument_of(likelihood).read, arranger(operator, np.arange(m))
        return backend.upload(read(backend.download(y), rng, arrange), backend.dtype(y))


def measure_each(
    A: LinearMap, x: Array, snr_db: float | None, sources: Sequence[np.random.Generator]
) -> Array:
    """For signals as rows, whose noise each comes from its own generator."""
    backend, m = backend_of(x), A.shape[0]
    with backend.scope(), np.errstate(all="ignore"):
        A.settle(x)
        xp, y = backend.xp, A.forward(x)
        if snr_db is not None and snr_db != math.inf:
            level = 10 ** (-_checks.real("snr_db", snr_db, least=-300, most=3000) / 20)
            noise = np.array([rng.standard_normal(m) for rng in sources])
            if backend.dtype(y).kind == "c":
                noise = (
                    noise + 1j * np.array([rng.standard_normal(m) for rng in sources])
                ) / math.sqrt(2)
            peak = xp.max(xp.abs(y), axis=1, keepdims=True)
            typical = peak * xp.sqrt(backend.row_mean(backend.divide(xp.abs(y), peak) ** 2))
            y = y + typical * backend.upload(level * noise, backend.dtype(y))
        if not backend.download(xp.all(xp.isfinite(y))):
            A.column_norms(x)  # which says where, if A is at fault
            raise ValueError(f"the measurements overflow {backend.dtype(y)}; scale A or x down")
        return y
