"""The interface between solvers and operators. Arrays have one row for each signal of a batch."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident
from .._operators.base import LinearMap


class Observation(NamedTuple):
    """What y says about each entry, apart from what was believed about that entry itself."""

    value: Array
    """(signals, n)."""
    variance: Array
    """Of the noise on `value`, as `System.pooled` keeps variances."""
    noise: Array
    """A better estimate of the variance of a measurement's noise, (signals, 1)."""


class Coherence(NamedTuple):
    """How a typical column of A overlaps the others."""

    closest: float
    """The cosine with its nearest neighbour, or 0 if chance would bring one as near."""
    is_local: bool
    """Whether it overlaps only a small share of the others."""


class System(Protocol):
    """An operator that is ready for solvers. What it works out is kept for all signals."""

    energies: Resident
    """The squared norms of the columns: one number, or n."""

    @property
    def A(self) -> LinearMap:
        """Products, and chosen columns."""

    @property
    def gain(self) -> float:
        """The mean power of a measurement, if every entry has power 1."""

    @property
    def coherence(self) -> Coherence:
        """How nearly parallel its columns are."""

    @property
    def whitened(self) -> "System":
        """This system with independent rows, which greedy solvers need; often itself."""

    def whiten(self, y: Array) -> Array:
        """The user's measurements, as this system would have made them."""

    def colour(self, u: Array) -> Array:
        """The inverse of `whiten`, on the range of the operator."""

    def ranks(self, exact: bool = False) -> NDArray[np.float64]:
        """How many independent measurements each block makes; at least roughly, unless `exact`."""

    def shows_rank(self, rank: int) -> bool:
        """Whether a sample of the columns shows, without the spectrum, a rank of at least this."""

    def workspace(self, k: int) -> int:
        """How many numbers a solver may hold for one signal of k entries, beyond its vectors."""

    def apply(self, x: Array, support: Array) -> Array:
        """`A x` for x on `support`."""

    def least_squares(
        self, y: Array, support: Array, start: Array, slack: Array, steps: int
    ) -> tuple[Array, Array]:
        """The minimiser of `|y - Ax|` on each signal's support, and its residual.

        An iterative solve takes at most `steps` from `start`, and stops once the gradient is
        `slack` times what a random residual would give.
        """

    def pooled(self, variances: Array) -> Array:
        """Variances as the LMMSE step keeps them: (signals, n), or their mean (signals, 1)."""

    def lmmse_step(
        self, mean: Array, variance: Array, noise: Array, residual: Array
    ) -> Observation:
        """The LMMSE step, from the belief `N(mean, variance)` and the residual of `mean`."""

    def hidden_error(self, y: Array, residual: Array) -> Any:
        """The squared relative error that the LMMSE step's variances can miss."""
