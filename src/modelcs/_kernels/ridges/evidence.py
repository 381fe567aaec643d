"""How much one column speaks for a ridge.

Let z be the response of a ridge's matched filter, in deviations of the noise. In Gaussian noise, a
ridge that stands out by s deviations, its strength, has the likelihood ratio

    R = exp(s z - s^2 / 2).

Real noise has more bright pixels than that: it is skewed, or holds specks. So a share e of it is
clutter, which looks like a ridge for one look. If a look lasts for tau columns, and the ridge is
dark in a share b of them, a column's ratio is

    b + (1 - b) (R / (1 - e + e R))^(1 / tau).

With the maximum likelihood estimate of e, its mean over the noise is at most 1. By Markov's
inequality, the sum of its logs along a given line then reaches L with a probability below exp(-L).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, kernel

STRENGTHS = np.geomspace(9, 0.85, 5)
"""The values of s that are sought: from a ridge that one column shows, to the faintest."""
LEAST = 16.0
"""The log likelihood ratio that a track needs: about the log of the number of ways to start one."""
_BLINK = 0.4  # b for the greatest strength; the fainter a ridge, the less a blink would show


@helper
def log_ratio(
    response: float, coverage: float, strength: float, clutter: float, looks: float
) -> float:
    """`coverage` is the share of the cross-section that was seen, and `looks` is 1 / tau."""
    inverse = math.exp(strength * (strength * coverage / 2 - response))
    blink = _BLINK * strength / STRENGTHS[0] * min(looks, 1)
    return math.log(blink + (1 - blink) * (clutter + (1 - clutter) * inverse) ** -looks)


@kernel
def log_ratios(
    response: NDArray[Any],
    coverage: NDArray[Any],
    strength: float,
    clutter: float,
    looks: NDArray[Any],
) -> NDArray[Any]:
    """`log_ratio` for every pixel of an image [column, row], with `looks` for each row."""
    found = np.empty(response.shape, np.float32)
    for j in range(len(found)):
        for i, each in enumerate(looks):
            found[j, i] = log_ratio(response[j, i], coverage[j, i], strength, clutter, each)
    return found
