"""MacKay's update for a batch of small systems, whose variances a smoothing kernel K couples:

    gamma <- K(|x|^2) / K(d),    with x = gamma Q and d = gamma S

The two are smoothed apart, so that an entry counts as far as it is seen. After Fang, Shen, Li and
Wang, "Pattern-coupled sparse Bayesian learning for recovery of block-sparse signals", IEEE Trans.
Signal Process. 63(2), 2015.
"""

from ..._backend import Array, backend_of
from ..._priors.smooth import Coupling
from ..._systems.protocol import Evidence


def update(gamma: Array, evidence: Evidence, coupling: Coupling) -> Array:
    """The next prior variances."""
    energy, determined = gamma * gamma * evidence.quality, gamma * evidence.sparsity
    return backend_of(gamma).divide(coupling(energy), coupling(determined))
