"""The prior over values: a mixture of Gaussians, learned by EM from the observations themselves.

Entries on a path and entries off it each have their own components. A component's mean is either
a constant or a linear prediction from the neighbours, and its weight within its class is a softmax
of how loud the neighbours are. The few parameters stay on the host, and so does their update.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch

_WEIGHTS = np.array([0.9, 0.09, 0.01, 0.3, 0.3, 0.2, 0.2])
_VARIANCES = np.array([0, 0.02, 0.2, 0.2, 0.2, 0.3, 1.5])  # relative to an entry on a path
_MEANS = np.array([0, 0, 0, 0.8, -0.8, 0, 0])  # a mean or variance that starts at 0 stays there
PREDICTORS = np.array([-1, 0, 1, -1, -1, 2, 2])
"""Which regression on the neighbours each component shares, if any."""
OFF = 3
"""So many components, the first, are for entries off a path."""
MEMBERS = (np.arange(PREDICTORS.max() + 1)[:, None] == PREDICTORS) * 1.0
"""(regressions, components)."""

# The prior is learned from the data that it then denoises, so it must be kept from fitting noise.
_RIDGE = 40.0  # as many entries that say every slope is zero
_SHRINKAGE = 0.8  # a regression counts once it explains this many times what chance would


class Sums(NamedTuple):
    """What EM needs of all entries, for each signal and then each component or regression.

    An entry's weight is its probability of coming from the component; its error is taken from the
    component's mean; and its precision is its weight over the variance of that error.
    """

    unit: NDArray[Any]
    """The typical deviation of the noise, (signals, 1), in units of which the others are."""
    weight: NDArray[Any]
    precision: NDArray[Any]
    sharpness: NDArray[Any]
    """The sum of the precision over the variance once more."""
    sharp_energy: NDArray[Any]
    """The same, times the squared error."""
    pull: NDArray[Any]
    """The sum of precision times error."""
    gate_slope: NDArray[Any]
    gate_curvature: NDArray[Any]
    gram: NDArray[Any]
    """Of `Context.values`, weighted by the precision of a regression's components."""


@dataclass(frozen=True)
class Mixture(Batch):
    """The parameters, each (signals, components or regressions, ...)."""

    means: NDArray[Any]
    variances: NDArray[Any]
    gates: NDArray[Any]
    slopes: NDArray[Any]

    @classmethod
    def initial(cls, power: NDArray[Any], gates: int, slopes: int) -> "Mixture":
        """The start for entries on a path of the given `power`, (signals, 1)."""
        logits = np.log(_WEIGHTS)[:, None] * np.eye(1, gates) + 0 * power[:, :, None]
        none = np.zeros((len(power), len(MEMBERS), slopes))
        return cls(np.sqrt(power) * _MEANS, power * _VARIANCES, logits, none)

    def learned(self, sums: Sums, energy: NDArray[Any], is_complex: bool) -> "Mixture":
        """One step of EM. No component can exceed the signal's `energy`."""
        count, typical = sums.weight + 1e-6, sums.unit**2
        # Fisher scoring. A variance that falls far below the noise could never be told from zero.
        excess = (sums.sharp_energy - sums.precision) / np.maximum(sums.sharpness, 1e-300)
        variances = np.maximum(self.variances + typical * excess, typical / np.sqrt(count + 1))
        variances = np.minimum(variances, 2 * energy / (count + 1))
        means = self.means + sums.unit * sums.pull / np.maximum(sums.precision, 1e-300)
        return Mixture(
            means * (_MEANS != 0),
            variances * (_VARIANCES != 0),
            self._learned_gates(sums),
            _regression(sums.gram, count @ MEMBERS.T, is_complex),
        )

    def _learned_gates(self, sums: Sums) -> NDArray[Any]:
        """A damped Newton step of each component's logistic regression."""
        ridge = np.diag([0.1] + [3.0] * (self.gates.shape[2] - 1))
        slope = (sums.gate_slope - self.gates @ ridge)[..., None]
        return self.gates + np.linalg.solve(sums.gate_curvature + ridge, slope)[..., 0]


def _regression(gram: NDArray[Any], entries: NDArray[Any], is_complex: bool) -> NDArray[Any]:
    """Weighted ridge regressions, shrunk to zero where they explain no more than chance."""
    gram, pull, features = gram[..., :-1, :-1], gram[..., :-1, -1:], gram.shape[-1] - 1
    sizes = np.diagonal(gram, axis1=2, axis2=3)
    sizes = sizes + 1e-3 * sizes.mean(axis=2, keepdims=True) + 1e-30
    ridge = (_RIDGE / entries[..., None] + 1e-5) * sizes
    slopes = np.linalg.solve(gram + ridge[..., None] * np.eye(features), pull)
    explained = (1 + is_complex) * (slopes.mT @ gram @ slopes)
    return (slopes * np.maximum(1 - _SHRINKAGE * features / (explained + 1e-30), 0))[..., 0]
