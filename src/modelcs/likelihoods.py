"""How readings come from ``A x``, for the `likelihood` of `recover` and `measure`.

Without one, readings have Gaussian noise and perhaps outliers. With any, the noise before the
instrument and the share of wrong readings are learned.
"""

from ._likelihoods.clipped import Clipped
from ._likelihoods.poisson import Poisson
from ._likelihoods.quantized import Quantized

__all__ = ["Clipped", "Poisson", "Quantized"]
