"""What a recovery returns."""

import enum
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._backend import UsersArray


class Status(enum.StrEnum):
    """Why a recovery ended. Each member equals its lower-case name, and has a `message`."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"
    STOPPED = "stopped"
    UNDERDETERMINED = "underdetermined"

    @property
    def message(self) -> str:
        """What happened, and what to try next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "A signal in the model explains the measurements.",
    Status.STALLED: (
        "No signal in the model was found that explains y, as is normal for noisy or real data. "
        "Pass noise= if you know it, or holdout=0.1 to estimate the error; to do better, take "
        "more measurements or try another model."
    ),
    Status.MAX_ITER: "The run was cut short. Raise max_iter, or pass x0=result.x to go on.",
    Status.DIVERGED: "The iterates grew without bound. Use step=None and normalize=True.",
    Status.STOPPED: "The callback stopped the run. Pass x0=result.x to go on.",
    Status.UNDERDETERMINED: (
        "Too few measurements: wrong signals in the model would fit them as well. Take more "
        "measurements, or use a smaller model."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A recovered signal, and how the recovery went.

    Attributes
    ----------
    x : array of ``model.shape``
        The best iterate, with the backend, device and precision of y. That of message passing may
        be nonzero off `support`.
    support : boolean array of ``model.shape``
    status : enum
        One of "converged", "stalled", "max_iter", "diverged", "stopped" and "underdetermined",
        and equal to that string. ``status.message`` says what to try next.
    iterations : int
    residuals : ndarray of shape (iterations,)
        The norm of ``y - A x`` after each iteration.
    solver : str
        The name of the solver that found `x`.
    backend : str
        The library that the work ran on.
    timings : dict
        Seconds spent on "products", "oracles" and "transfers". In a batch, this signal's share.
    probability : array of ``model.shape``, or None
        Each entry's probability of lying on a path, from "message-passing" and "auto".
    estimated_error : float or None
        The relative error of `x`, judged by the measurements that `holdout` kept back.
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

    @property
    def converged(self) -> bool:
        """Whether a signal in the model explains y, from too many measurements to be luck."""
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        error = self.estimated_error
        return (
            f"Result({self.status}, solver={self.solver!r}, iterations={self.iterations}, "
            f"shape={tuple(self.x.shape)}, backend={self.backend!r}"
            f"{'' if error is None else f', estimated_error={error:.3g}'})"
        )
