"""What a recovery returns."""

import enum
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import UsersArray
from .._models.base import Model
from .advice import PICTURE, explanation


class _Explained(enum.StrEnum):
    """An enumeration of statuses. It has no members, so that others can extend it."""

    @property
    def message(self) -> str:
        """What happened, and what to try next."""
        return getattr(self, "_advice", {}).get(self.value) or explanation(self.value, frozenset())

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _advised, (self.value, self.message)


class Status(_Explained):
    """Why a recovery ended. Each member equals its lower-case name, and has a `message`."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"
    STOPPED = "stopped"
    UNDERDETERMINED = "underdetermined"


@functools.cache
def advised(status: Status, facts: frozenset[str]) -> Status:
    """An equal status, whose message takes into account what the call has used and found."""
    return _advised(status.value, explanation(status.value, facts))


@functools.cache
def _advised(value: str, advice: str) -> Status:
    """Members are unique, so other advice takes an enumeration of its own. Pickles name this."""
    if advice == Status(value).message:
        return Status(value)
    kind: Any = _Explained("Status", [(each.name, each.value) for each in Status])  # type: ignore[call-arg]
    kind._advice = {value: advice}  # noqa: SLF001
    return kind(value)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A recovered signal, and how the recovery went.

    Attributes
    ----------
    x : array of ``model.shape``
        The best iterate, with the backend, device and precision of y. A posterior mean may be
        nonzero off `support`.
    support : boolean array of ``model.shape``
        The entries that the model holds.
    status : enum
        One of "converged", "stalled", "max_iter", "diverged", "stopped" and "underdetermined",
        and equal to that string. ``status.message`` says what to try next.
    iterations : int
        Those of all the solvers that ran, together.
    residuals : ndarray of shape (iterations,)
        The weighted norm of ``y - A x`` after each iteration. Unless the solver is greedy, the
        last is that of `x`.
    solver : str
        The name of the solver that found `x`.
    backend : str
        The library that the work ran on.
    timings : dict
        Seconds spent on "products", "oracles" and "transfers". In a batch, this signal's share.
    probability : array of ``model.shape``, or None
        Each entry's probability of lying in the support, from "message-passing", "sparse-bayes"
        and "auto".
    estimated_error : float or None
        The relative error of `x`, judged by the measurements that `holdout` kept back.
    offset : float, complex or ndarray
        The c in ``y = A x + B c``, or 0 without `offset`. It is a number for ``offset=True``,
        and an array for columns B or for a per-column operator.
    success : bool
        Whether `x` is exact or leaves only noise, and the measurements single it out. A signal
        that is only roughly in the model can have a good result without this.
    noise : float
        The 2-norm of the weighted noise, as given or else as learned, without the outliers. If
        the result is no success, it includes whatever else `x` leaves unexplained.
    outliers : boolean array of y's shape
        The readings that the default solver has set aside. Masked ones are not among them.
    model : Model
        The model that was given, or else the one that was learned, which can be passed back in.
    std : array of ``model.shape``, or None
        Each entry's posterior standard deviation, under the noise and the prior that were
        learned. None for an `Image`, and for a greedy solver.
    """

    x: UsersArray
    support: UsersArray
    status: Status
    iterations: int
    residuals: NDArray[np.float64]
    solver: str
    backend: str
    timings: dict[str, float]
    probability: UsersArray | None = None
    estimated_error: float | None = None
    offset: Any = 0.0
    success: bool = False
    noise: float | None = None
    outliers: UsersArray | None = None
    model: Model | None = None
    std: UsersArray | None = None

    @property
    def converged(self) -> bool:
        """Whether a signal in the model explains y, from too many measurements to be luck."""
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        error = self.estimated_error
        ending = "success" if self.success and self.status == Status.STALLED else self.status
        ending = "fitted picture" if self.status.message.startswith(PICTURE) else ending
        return (
            f"Result({ending}, solver={self.solver!r}, iterations={self.iterations}, "
            f"shape={tuple(self.x.shape)}, backend={self.backend!r}"
            f"{'' if error is None else f', estimated_error={error:.3g}'})"
        )
