"""The exponential and logarithm in single precision, as polynomials that vectorise."""

import numpy as np
from numpy import float32, int32

from ..jit import inlined


@inlined
def exp(x: float32) -> float32:
    """For x from -87 to 87, to a relative error of 4e-6."""
    x = x * float32(1 / np.log(2))
    whole = np.floor(x + float32(0.5))
    t = (x - whole) * float32(np.log(2))
    series = float32(1 / 6) + t * (float32(1 / 24) + t * float32(1 / 120))
    series = float32(1) + t * (float32(1) + t * (float32(0.5) + t * series))
    return series * int32((int32(whole) + 127) << 23).view(float32)


@inlined
def log(x: float32) -> float32:
    """For positive normal x, to an error of 1e-7."""
    bits = float32(x).view(int32)
    exponent = int32(int32(bits - 0x3F3504F3) >> 23)  # which leaves a factor within sqrt(2) of 1
    factor = int32(bits - (exponent << 23)).view(float32)
    t = (factor - float32(1)) / (factor + float32(1))
    u = t * t
    series = float32(2) + u * (float32(2 / 3) + u * (float32(2 / 5) + u * float32(2 / 7)))
    return t * series + float32(exponent) * float32(np.log(2))
