"""The interface of priors. Each is a `Batch`.

Signals are (signals, channels, entries), and channels share a support. A support prior sees only
that, so its arrays are (signals, entries).
"""

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from .._backend import Array

MOST_EVIDENCE = 10.0
"""The limit on a log likelihood ratio: no single entry may outweigh the rest of a structure."""
MOST_ODDS = 1e4
"""The limit on a structure's odds for an entry, so that the measurements can still deny it."""
STRAYS = 0.01
"""The share of a signal's entries that are expected outside its model's structure."""


class Denoised(NamedTuple):
    """What is believed about each entry after seeing it in noise."""

    mean: Array
    variance: Array
    """The mean over the channels, unless each has its own noise."""
    probability: Array
    """Of lying in the support."""
    learned: "Prior"
    """The prior to use next."""


class Prior(Protocol):
    """A distribution of signals."""

    def denoise(self, value: Array, variance: Array) -> Denoised:
        """The posterior, given each entry's `value` in Gaussian noise of the given variance."""


class SupportPrior(Protocol):
    """The part of a prior that comes from the model."""

    def log_odds(self, evidence: Array) -> Array:
        """Each entry's log odds of lying in the support, from the others' log likelihood ratios."""

    def relatives(self, energy: Array) -> list[Array]:
        """For each entry, the mean energy of distant others that the model ties it to."""
        return []

    def on_columns(self, columns: NDArray[Any]) -> "SupportPrior | None":
        """The same for those columns of a 2-D signal, side by side in C order; if it can be cut."""
        return None
