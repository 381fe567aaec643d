"""Recovering again with the weights that the residual suggests, until they settle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import outliers
from .job import Attempt, Job, Setting
from .result import Status

_MOST_ROUNDS = 8  # each removes the worst readings that are left; two or three usually do
_SETTLED = 0.1  # the root mean square change of the weights below which a round gains nothing
# Where the model is only roughly true, some readings always fit worse than others. So weights that
# bring no success must raise the log likelihood by this much for each reading.
_MARKED_GAIN = 0.1
_AMONG_WORST = 0.7  # of the largest error; the neighbours that an outlier spoils stay below this
_LOST = 0.5  # a fit that leaves this share of y says less about the readings than y does


class _Signal:
    """One signal's readings. Arrays here leave out those whose given weight is 0."""

    def __init__(self, setting: Setting, number: int, given: NDArray[Any]) -> None:
        self._setting, self._number, self._given, self._read = setting, number, given, given > 0
        y = setting.readings.for_readings(setting.readings.on_host(number))
        self.y = y[self._read] * np.sqrt(given[self._read])

    def learned(self, attempt: Attempt) -> NDArray[Any]:
        """The factors on the given weights under which it ran."""
        return attempt.weights[self._read] / self._given[self._read]

    def errors(self, attempt: Attempt) -> NDArray[Any]:
        """The error with which each reading is predicted from the others."""
        readings, found = self._setting.readings, attempt.assessment
        x = attempt.x if found.success else attempt.in_model()
        residual, _ = readings.residual(
            x, self._number, attempt.weights, self._setting.options.offset
        )
        residual = residual[self._read] * np.sqrt(self._given[self._read])
        freedom = (found.entries if found.success else attempt.model.k) / readings.parts
        return outliers.left_out(residual, self.learned(attempt), freedom)

    def noise(self, errors: NDArray[Any]) -> outliers.Noise:
        """What those say."""
        rounding = self._setting.tolerances.exact * float(np.quantile(np.abs(self.y), 0.75))
        return outliers.learn(errors, rounding)

    def weights(self, factors: NDArray[Any], errors: NDArray[Any]) -> NDArray[Any]:
        """The given weights times `factors`, except where that would leave an entry unseen.

        A fit that chases an outlier spoils the readings around it. There, only the worst go.
        """
        weights, sizes = np.zeros((2, len(self._given)))
        weights[self._read], sizes[self._read] = self._given[self._read] * factors, np.abs(errors)
        irreplaceable = self._setting.readings.of(self._number).irreplaceable
        if (needed := irreplaceable(weights, self._given)).any():
            weights = np.where(
                needed & (sizes < _AMONG_WORST * sizes[needed].max()), self._given, weights
            )
            weights = np.where(irreplaceable(weights, self._given), self._given, weights)
        return weights


def reweighted(setting: Setting, number: int, first: Attempt) -> Attempt:
    """A signal's attempt with learned weights, or its `first` if the noise looks Gaussian."""
    is_exact = first.assessment.success and first.answer.residual <= setting.tolerances.exact
    if is_exact or not first.answer.residual < np.inf:
        return first
    signal, best, residuals = _Signal(setting, number, first.weights), first, list(first.residuals)
    errors = signal.errors(first)
    # Outliers with more energy than the signal draw the fit so far that its residual hides them.
    # They then show in y itself.
    centred, proposals = signal.y - np.median(signal.y.real), []
    if not first.assessment.success and outliers.has_heavy_tail(centred):
        proposals.append((1.0 * ~outliers.dwarf_the_rest(centred), centred))
        if np.linalg.norm(errors) > _LOST * np.linalg.norm(centred):
            proposals.append((signal.noise(centred).weights, centred))
    # What a wrong support leaves through a blur is as smooth as the blur, and is not noise.
    is_noise = not (first.is_coherent() and outliers.is_smooth(errors))
    is_heavy = is_noise and outliers.has_heavy_tail(errors)
    if not (proposals or is_heavy):
        return first
    noise = signal.noise(errors)
    proposals += [(noise.weights, errors)] if is_heavy else []
    for _ in range(_MOST_ROUNDS):
        if (
            not proposals
            or best.answer.ending == "stopped"
            or len(residuals) == setting.options.max_iter
        ):
            break
        factors, errors = proposals.pop(0)
        if not _differ(factors, signal.learned(best)):
            continue
        weights = signal.weights(factors, errors)
        if not _differ(signal.learned(best._replace(weights=weights)), signal.learned(best)):
            continue
        (attempt,) = Job(setting, [number], weights).attempt(range(1), len(residuals))
        residuals += attempt.residuals
        after = signal.noise(errors := signal.errors(attempt))
        gain = (after.log_likelihood - noise.log_likelihood) / len(errors)
        is_cut = attempt.answer.ending == "stopped"
        is_better = gain > (_MARKED_GAIN if best is first else 0) and attempt.noise < first.noise
        if attempt.assessment.success or is_better or is_cut:
            best, noise, proposals = attempt, after, [(after.weights, errors)]
    if len(residuals) == setting.options.max_iter and not best.assessment.success:
        best = best._replace(assessment=best.assessment._replace(status=Status.MAX_ITER))
    return best._replace(residuals=residuals)


def _differ(factors: NDArray[Any], others: NDArray[Any]) -> bool:
    change = np.abs(factors - others)
    is_reversed = ((factors == 0) != (others == 0)) & (change > 0.5)
    return bool(is_reversed.any() or np.sqrt(np.mean(change**2)) > _SETTLED)
