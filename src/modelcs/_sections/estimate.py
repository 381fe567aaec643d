"""What the jobs on sections return."""

from dataclasses import dataclass

from .._backend import UsersArray


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An array that was inferred from data, and how far to trust it.

    Attributes
    ----------
    x : array of the data's shape
        With the data's array type, device and precision.
    std : array of the same shape
        Each entry's posterior standard deviation.
    noise : float
        The 2-norm of the noise in the samples that were used, as it was given or learned.
    wavelet : array of one dimension, or None
        The one that `deconvolve` was given, or has estimated.
    rejected : boolean array of the data's shape
        The samples that were not trusted: spikes, padding, and traces unlike their neighbours.
    """

    x: UsersArray
    std: UsersArray
    noise: float
    wavelet: UsersArray | None = None
    rejected: UsersArray = None

    def __repr__(self) -> str:
        return f"Estimate(shape={tuple(self.x.shape)}, noise={self.noise:.3g})"
