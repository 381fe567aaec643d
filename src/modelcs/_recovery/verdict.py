"""The fourth seam: when a stage ends, which stage's result is best, and with what status."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._priors.supports import has_paths
from .._solvers.base import Limits, Stage
from .._solvers.problem import Iterate, Problem
from .result import Status

_FAR = 0.02  # a risk from which least squares does not reach an exact signal
_ASTRAY = 0.5  # a relative residual that shows that message passing has failed


class Tolerances(NamedTuple):
    """Residuals relative to y."""

    goal: float
    """Stop here. If it is 0, only `max_iter` ends a run."""
    exact: float
    """A run that ends below this has explained y."""

    @classmethod
    def create(cls, tol: float | None, eps: float) -> "Tolerances":
        """From the user's `tol`, and the rounding error of the coarsest input."""
        exact = max(1e-6, min(400 * eps, max(5e-5, 4 * eps)))
        if tol is None:
            return cls(max(1e-11, min(16 * eps, exact / 8)), exact)
        return cls(tol, tol or exact)


@dataclass
class Outcome:
    """The best iterate of one signal in one stage, in the solvers' units."""

    stage: Stage
    x: Array
    support: Array
    probability: Array | None = None
    misfit: float = math.inf
    risk: float | None = None
    noise: float | None = None
    is_clear: float | None = None
    is_smooth: float | None = None
    status: Status | None = None

    @classmethod
    def of(cls, stage: Stage, iterate: Iterate, row: int) -> "Outcome":
        """One signal's part of an iterate."""
        probability = None if iterate.probability is None else iterate.probability[row, :]
        return cls(stage, iterate.x[row, :], iterate.support[row, :], probability)

    @classmethod
    def each(cls, stage: Stage, problem: Problem, iterate: Iterate) -> list["Outcome"]:
        """Every signal's part, with its figures, which are fetched all at once."""
        backend, misfit = problem.backend, problem.misfit(iterate.residual)
        figures = {
            name: getattr(iterate, name) for name in ("risk", "noise", "is_clear", "is_smooth")
        }
        figures = {name: a for name, a in figures.items() if a is not None} | {"misfit": misfit}
        columns = [backend.cast(column, backend.dtype(misfit)) for column in figures.values()]
        report = backend.download(backend.xp.concat(columns, axis=1)).tolist()
        return [
            replace(cls.of(stage, iterate, row), **dict(zip(figures, values, strict=True)))
            for row, values in enumerate(report)
        ]


class Verdict:
    """Follows one signal through a plan.

    For each stage that it `wants`, call `begin`, then `goes_on` after each iteration, then `end`.
    `conclude` gives the result.
    """

    def __init__(
        self, size: float, noise: float, tolerances: Tolerances, max_iter: int | None
    ) -> None:
        """`size` is the norm of y, and `noise` the largest residual that noise could explain."""
        self._size, self._noise = size, noise
        self._tolerances, self._max_iter = tolerances, max_iter
        self.residuals: list[float] = []
        self.latest: Outcome | None = None
        """Where a stage that continues starts."""
        self._answer: Outcome | None = None
        self._fit: Outcome | None = None
        """The closest fit by a signal in the model that cannot be luck."""
        self._quiet: Outcome | None = None
        """The closest such fit that leaves no more than the noise that a stage has found."""
        self.is_clear = False
        """Whether the signal has been recovered down to the noise."""
        self._is_smooth = False
        self._interrupted: Status | None = None

    @property
    def is_exact(self) -> bool:
        """Whether a signal in the model has explained y to within the tolerance."""
        return self._fit is not None and self._fit.misfit <= self._tolerances.exact * self._size

    def wants(self, stage: Stage, problem: Problem) -> bool:
        """Whether the stage could still help."""
        if not self._size or self._interrupted or self.is_exact or self.is_clear:
            return False
        if self._quiet and stage.is_second_opinion and problem.is_ample:
            return False
        if stage.needs_exact_signal and (self._noise or self._is_smooth):
            return False
        if (last := self.latest) is None:
            return not stage.continues
        left = last.misfit / self._size
        if stage.finishes and self._is_smooth and (last.risk or 0) > _FAR and left < _ASTRAY:
            return False
        return left < stage.needs_residual_below

    def begin(self, start: Outcome, is_only_stage: bool) -> None:
        """A stage starts here."""
        self._outcome, self._endless = start, is_only_stage and not self._tolerances.goal
        self._best = self._mark = math.inf
        self._waited = self._steps = 0

    def goes_on(self, now: Outcome, stopped: bool) -> bool:
        """Take note of an iterate, which the callback may have `stopped` at."""
        limits = (self._is_smooth and now.stage.limits_if_smooth) or now.stage.limits
        score = now.misfit if now.risk is None else now.risk
        score = score if math.isfinite(now.misfit) else math.nan
        self._waited, self._steps = self._waited + 1, self._steps + 1
        if score < self._mark * (1 - limits.progress):
            self._mark, self._waited = score, 0
        if score < self._best or now.is_clear:
            self._best, self._outcome = score, now
        self._is_smooth |= bool(now.is_smooth)
        self.residuals.append(now.misfit if now.misfit < math.inf else math.inf)
        status = self._ending(now, limits)
        if stopped:
            status = self._interrupted = Status.STOPPED
        elif len(self.residuals) == self._max_iter:
            status = self._interrupted = status or Status.MAX_ITER
        elif self._max_iter is None and self._steps == limits.max_iter:
            status = status or Status.MAX_ITER
        self._outcome.status = status
        return status is None

    def _ending(self, now: Outcome, limits: Limits) -> Status | None:
        size = self._size
        if not now.misfit <= 1e8 * size or (now.risk is not None and not math.isfinite(now.risk)):
            return Status.DIVERGED
        if now.risk is not None:
            is_done = now.risk <= limits.least_risk or self._waited >= limits.patience
            is_done |= bool(now.is_clear or now.is_smooth)
        elif self._endless:
            is_done = False
        else:
            patience = (
                1 if self._best <= max(self._explained, limits.close * size) else limits.patience
            )
            is_done = now.misfit <= self._tolerances.goal * size or self._waited >= patience
        return Status.STALLED if is_done else None

    @property
    def _explained(self) -> float:
        return max(self._noise, self._tolerances.exact * self._size)

    def end(self, problem: Problem) -> None:
        """Weigh the stage's best iterate against those of the stages before."""
        outcome = self._outcome
        outcome.status = outcome.status or Status.DIVERGED  # the step itself broke down
        is_closer = self._fit is None or outcome.misfit < self._fit.misfit
        if outcome.risk is None and is_closer and self._is_significant(problem, outcome):
            self._fit, before = outcome, self.latest
            if before and before.noise is not None and outcome.misfit <= before.noise:
                self._quiet, self.is_clear = outcome, bool(before.is_clear)
        counts = bool(outcome.is_clear) or not outcome.stage.certifies
        self.is_clear |= counts and outcome.stage.certifies
        if counts and outcome.stage.answers and self._replaces(outcome):
            self._answer = outcome
        if outcome.misfit < math.inf:
            self.latest = outcome

    def _replaces(self, outcome: Outcome) -> bool:
        """A later stage knows better; but sparse Bayes yields only to a fit that is as close."""
        old = self._answer
        if old is None or old.noise is None or old.risk is None:
            return old is None or outcome.misfit < math.inf
        if outcome.noise is not None:
            return bool(outcome.is_clear) or (outcome.risk or 0) < old.risk
        return outcome.risk is not None and outcome.misfit < 1.2 * old.risk * self._size

    def conclude(self, problem: Problem) -> tuple[Outcome | None, Status]:
        """The best outcome, which is None if y is zero, and why the recovery ended."""
        answer, fit = self._answer, self._fit
        if answer is None:
            return None, Status.CONVERGED
        if self._quiet and answer.noise is not None and not self.is_exact:
            answer = self._quiet
        elif fit and (self.is_exact or self._is_better(problem, fit, answer)):
            answer = fit
        if fit and fit.misfit <= self._explained:
            return answer, Status.CONVERGED
        status = self._interrupted or answer.status or Status.STALLED
        by_luck = answer.probability is None and answer.misfit <= self._explained and not fit
        if status is not Status.STOPPED and (by_luck or (not fit and problem.load >= 1)):
            status = Status.UNDERDETERMINED
        return answer, status

    def _is_significant(self, problem: Problem, outcome: Outcome) -> bool:
        """Whether the fit is by a signal in the model, and too close to be luck.

        A wrong support with f entries fits r independent measurements to a relative residual of rho
        with a probability of about `rho ** (r - f)`, and there are `exp(log_size)` supports to try.
        """
        model, rho = problem.model, outcome.misfit / self._size
        if not rho < 1:
            return False
        sizes = np.abs(problem.backend.download(problem.layout.shaped(outcome.x[None, :])))[0]
        needed = model.log_size / -math.log(max(rho, 1e-16))
        if not _has_spare_rows(problem, sizes != 0, needed):
            return False
        if not outcome.stage.may_leave_model:
            return True
        # A given tail oracle may answer in a larger model, and fill it up with entries near zero.
        return model.contains(sizes > 10 * max(rho, 1e-14) * sizes.max())

    def _is_better(self, problem: Problem, fit: Outcome, estimate: Outcome) -> bool:
        """Whether a significant fit in the model should replace message passing's estimate.

        That is so if message passing went astray; or if it could not use the model's structure, and
        the fit would predict a new measurement better, by generalised cross-validation.
        """
        if estimate.misfit > 2 * fit.misfit or estimate.noise is not None:
            return estimate.misfit > 2 * fit.misfit
        model, m = problem.model, problem.A.shape[0]
        if estimate.risk is None or estimate.is_clear or has_paths(model):
            return False
        unused = 1 - (model.k + model.log_size) / m
        return fit.misfit / self._size < unused * estimate.risk * math.sqrt(m / model.k)


def _has_spare_rows(problem: Problem, used: NDArray[np.bool_], needed: float) -> bool:
    """Whether each block has more independent rows than entries in use, by `needed` in all."""
    system, blocks = problem.system, problem.A.blocks
    # The spectrum is dear, and a solver that needs no whitening has not paid for it.
    if system.shows_rank(int(used.sum() + needed) + 1):
        return True
    rows, columns = (count / blocks for count in problem.A.shape)
    free = np.count_nonzero(used.reshape(-1, blocks), axis=0)
    ranks = system.ranks(exact=bool((free > 0.7 * system.ranks()).any()))
    spare = np.where(ranks > columns - 0.5, rows, ranks) - free
    return bool((spare[free > 0] >= 0.5).all() and spare.sum() >= needed)
