"""What solvers return, and what is found out about it. Norms are relative to that of y.

Signals and residuals are (signals, channels, entries). Channels share the arrays that describe a
support, which are (signals, 1, entries). NumPy arrays of one axis have a value for each signal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch
from .._likelihoods.likelihood import Likelihood

PICTURE = "picture"
"""The name of the solver whose answers are dense."""


class Ending:
    """Why a run ended, or what is said of its result. Plain integers are quicker in NumPy."""

    NAMES = "stalled", "max_iter", "diverged", "stopped", "converged", "underdetermined"
    """The public statuses."""
    STALLED, MAX_ITER, DIVERGED, STOPPED, CONVERGED, UNDERDETERMINED = range(len(NAMES))


@dataclass(frozen=True)
class Fit(Batch):
    """A signal, and what it leaves of y."""

    x: Array
    support: Array
    residual: Array
    gradient: Array | None = None
    """`A^H residual`, if it is at hand."""
    is_independent: Array | None = None
    """(signals, 1, 1): whether the support's columns have been seen to be far from dependent."""

    def as_fit(self) -> "Fit":
        """Without what a subclass adds."""
        return Fit(self.x, self.support, self.residual, self.gradient, self.is_independent)


@dataclass(frozen=True)
class Sizes(Batch):
    """The parameters of a built-in model for each signal: `CEMD`, or without paths `Sparse`."""

    k: NDArray[Any]
    paths: NDArray[Any]
    budget: NDArray[Any]
    log_size: NDArray[np.float64]


@dataclass(frozen=True)
class Findings(Batch):
    """What least squares on an answer's support shows."""

    fit: Fit
    misfit: NDArray[np.float64]
    """The norm of its residual."""
    noise: NDArray[np.float64]
    """The norm of the noise that would leave this much."""
    error: NDArray[np.float64]
    """The relative error that this noise causes on the right support."""
    variance: NDArray[np.float64]
    """What it gives a typical entry of the fit."""
    visible: NDArray[np.float64]
    """The relative error if all of the noise that A could have made were signal."""
    doubt: NDArray[np.float64]
    """The relative error from entries that may not be there."""
    tail: NDArray[np.float64]
    """The probability that the residual is the tail of a signal that is not sparse."""
    entries: NDArray[Any]
    """How many stand out from it."""
    sizes: Sizes
    """The smallest model that describes them."""
    fills_model: NDArray[np.bool_]
    """Whether there is a given model, and they are about as many as it expects."""
    is_significant: NDArray[np.bool_]
    """Whether the fit is too close to be luck."""
    is_exact: NDArray[np.bool_]
    """Whether it is significant, and explains y to the tolerance."""
    is_white: NDArray[np.bool_]
    """Whether its residual passes all tests of white noise."""
    is_heavy: NDArray[np.bool_]
    """Whether that has a heavier tail than Gaussian noise usually has."""
    is_plain: NDArray[np.bool_]
    """Whether the fit explains far more of y than it takes to describe, as no stuck run does."""
    is_noise: NDArray[np.bool_]
    """Whether it is white, far less than y, and no more than any stated noise."""
    is_singled_out: NDArray[np.bool_]
    """Whether it is noise, and the readings are too many for a wrong support to leave so little."""
    is_settled: NDArray[np.bool_]
    """Whether no other solver could do better."""

    @property
    def unexplained(self) -> NDArray[np.float64]:
        """The noise, with the entries that may not be there."""
        return np.hypot(self.noise, self.doubt)


@dataclass(frozen=True, kw_only=True)
class Answers(Fit):
    """An estimate of each signal: zero off its support, or else a posterior mean."""

    probability: Array | None
    """Of each entry's lying in the support, if it has been found."""
    variance: Array | None
    """Each entry's, likewise."""
    is_mean: NDArray[np.bool_]
    misfit: NDArray[np.float64]
    """The norm of the residual."""
    error: NDArray[np.float64]
    """The solver's own estimate of the relative error, or infinity."""
    noise: NDArray[np.float64]
    """The norm of the noise if the solver has learned it, or 0."""
    surprise: NDArray[np.float64]
    """The mean squared error with which the other readings predict each one, or infinity."""
    is_final: NDArray[np.bool_]
    """Whether the solver saw nothing more to gain, as opposed to running out of patience."""
    ending: NDArray[Any]
    solver: NDArray[np.str_]
    findings: Findings | None = None
    likelihood: Likelihood | None = None
    """What the solver has learned of it, if it was to."""
    sketch: Array | None = None
    """Of a picture: an early, smooth iterate, which has not yet absorbed any wrong readings."""

    @property
    def found(self) -> Findings:
        """The findings of answers that have been examined."""
        assert self.findings is not None
        return self.findings

    @property
    def learned(self) -> Likelihood:
        """The likelihood of a solver that was to learn one."""
        assert self.likelihood is not None
        return self.likelihood
