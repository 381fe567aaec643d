"""Noise with heavy tails: most traces share one level, and a few have far more.

Each trace's residual energy is compared with the median of its neighbours'. Well below some ratio
the trace has the common noise; well above, it has a variance of its own, as large as its residual.
This is the weight that a mixture of a Gaussian and a Student-t law would give it, and it lets the
good traces alone, where a Student-t law by itself would weigh them unevenly.
"""

import numpy as np

from .._backend import HOST, Array, backend_of
from .screening import Rows, among_neighbours

BAD_TRACE = 5.0
"""The ratio of energies at which a whole trace is as likely bad as good."""
REJECTED = 0.9
"""The share from which a trace is reported."""


def own_share(ratio: Array, even_at: float) -> Array:
    """How far a trace has noise of its own, from 0 to 1: a half where `ratio` is `even_at`."""
    odds = backend_of(ratio).at_most(ratio / even_at, 1e3) ** 2
    odds = odds * odds
    return odds / (1 + odds)


def noisy_traces(energies: Rows, gains: Rows | float = 1.0) -> Rows:
    """Those whose noise stands out, both as it is and times each trace's gain."""
    relative, absolute = (
        each / (among_neighbours(each) + 1e-300) for each in (energies, energies * np.square(gains))
    )
    return (np.asarray(own_share(HOST.upload(absolute), BAD_TRACE)) > REJECTED) & (relative > 2)
