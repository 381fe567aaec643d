"""The prior over amplitudes: a mixture of Gaussians, learned by EM from the observations.

    p(x_i) = sum over components c of  softmax(W e_i)_c  N(x_i;  m_c + b_c . f_i,  s_c)

Entries in the support and entries off it each have their own components. f_i holds the observations
of entry i's neighbours, and e_i the log energies around it; see `neighbours`. With W and b at zero
this is Vila and Schniter, "Expectation-maximization Gaussian-mixture approximate message passing",
IEEE Trans. Signal Process. 61(19), 2013. The few parameters stay on the host, as does their update.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch

# The start. Off the support: zero, and two faint backgrounds. On it: two constant means, which
# capture amplitudes like +1 and -1, and a narrow and a wide Gaussian.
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
_BIAS_RIDGE, _LOGIT_RIDGE = 0.1, 3.0  # precisions of Gaussian priors on W: its constant, the rest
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
    information: NDArray[Any]
    """The sum of the precision over the variance: the Fisher information about s."""
    score: NDArray[Any]
    """The same, with each term times its squared error."""
    weighted_error: NDArray[Any]
    """The sum of precision times error."""
    logit_gradient: NDArray[Any]
    logit_curvature: NDArray[Any]
    gram: NDArray[Any]
    """Of `Context.values`, weighted by the precision of a regression's components."""


@dataclass(frozen=True)
class Mixture(Batch):
    """The parameters m, s, W and b, each (signals, components or regressions, ...)."""

    means: NDArray[Any]
    variances: NDArray[Any]
    logit_weights: NDArray[Any]
    slopes: NDArray[Any]

    @classmethod
    def initial(cls, power: NDArray[Any], energies: int, neighbours: int) -> "Mixture":
        """The start for entries of the given `power`, (signals, 1), and so many features."""
        logits = np.log(_WEIGHTS)[:, None] * np.eye(1, energies) + 0 * power[:, :, None]
        none = np.zeros((len(power), len(MEMBERS), neighbours))
        return cls(np.sqrt(power) * _MEANS, power * _VARIANCES, logits, none)

    def regrouped(self, axes: int, shape: tuple[int, ...]) -> "Mixture":
        """With `shape` in place of so many first axes."""
        return Mixture(*(each.reshape(*shape, *each.shape[axes:]) for each in vars(self).values()))

    def learned(self, sums: Sums, energy: NDArray[Any], is_complex: bool) -> "Mixture":
        """One step of EM. No component can exceed the signal's `energy`."""
        count, typical = sums.weight + 1e-6, sums.unit**2
        # Fisher scoring. A variance that falls far below the noise could never be told from zero.
        excess = (sums.score - sums.precision) / np.maximum(sums.information, 1e-300)
        variances = np.maximum(self.variances + typical * excess, typical / np.sqrt(count + 1))
        variances = np.minimum(variances, 2 * energy / (count + 1))
        means = self.means + sums.unit * sums.weighted_error / np.maximum(sums.precision, 1e-300)
        return Mixture(
            means * (_MEANS != 0),
            variances * (_VARIANCES != 0),
            self._learned_logit_weights(sums),
            _regression(sums.gram, count @ MEMBERS.T, is_complex),
        )

    def _learned_logit_weights(self, sums: Sums) -> NDArray[Any]:
        """A damped Newton step of each component's logistic regression."""
        ridge = np.diag([_BIAS_RIDGE] + [_LOGIT_RIDGE] * (self.logit_weights.shape[2] - 1))
        slope = (sums.logit_gradient - self.logit_weights @ ridge)[..., None]
        return self.logit_weights + np.linalg.solve(sums.logit_curvature + ridge, slope)[..., 0]


def _regression(gram: NDArray[Any], entries: NDArray[Any], is_complex: bool) -> NDArray[Any]:
    """Weighted ridge regressions, shrunk to zero where they explain no more than chance."""
    gram, weighted_error, features = gram[..., :-1, :-1], gram[..., :-1, -1:], gram.shape[-1] - 1
    sizes = np.diagonal(gram, axis1=2, axis2=3)
    sizes = sizes + 1e-3 * sizes.mean(axis=2, keepdims=True) + 1e-30
    ridge = (_RIDGE / entries[..., None] + 1e-5) * sizes
    slopes = np.linalg.solve(gram + ridge[..., None] * np.eye(features), weighted_error)
    explained = (1 + is_complex) * (slopes.mT @ gram @ slopes)
    return (slopes * np.maximum(1 - _SHRINKAGE * features / (explained + 1e-30), 0))[..., 0]
