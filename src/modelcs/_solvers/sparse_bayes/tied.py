"""MacKay's update for a batch of small systems, whose entries a prior ties together."""

from ..._backend import Array, backend_of
from ..._priors.smooth import Ties
from ..._systems.protocol import Evidence


def update(variance: Array, evidence: Evidence, ties: Ties) -> Array:
    """`|mean|^2 / q`, with the two smoothed apart, so that an entry counts as far as it is seen."""
    learned = variance * evidence.expected
    return backend_of(variance).divide(ties(variance * variance * evidence.match), ties(learned))
