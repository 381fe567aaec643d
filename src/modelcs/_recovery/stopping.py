"""When a run ends, and whether it has converged."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._backend import Array
from .._solvers.base import Solver
from .._solvers.problem import Problem
from .result import Status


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

    solver: Solver
    x: Array
    support: Array
    probability: Array | None = None
    misfit: float = math.inf
    risk: float | None = None
    status: Status | None = None


@dataclass
class Record:
    """Everything about one signal that outlasts a stage."""

    index: int
    size: float
    """The norm of y."""
    noise: float
    """The largest residual that noise could explain."""
    residuals: list[float] = field(default_factory=list)
    answer: Outcome | None = None
    fit: Outcome | None = None
    """The closest fit by a signal in the model that cannot be luck."""
    interrupted: Status | None = None


class Watch:
    """Follows one signal through one stage."""

    def __init__(
        self, solver: Solver, record: Record, tolerances: Tolerances, endless: bool
    ) -> None:
        self._solver, self._record, self._tolerances = solver, record, tolerances
        self._endless = endless
        self._best = self._mark = math.inf
        self._waited = 0

    def is_best(self, misfit: float, risk: float | None) -> bool:
        """Take note of an iterate, and say whether it is the best so far."""
        score = (misfit if risk is None else risk) if math.isfinite(misfit) else math.nan
        self._waited += 1
        if score < self._mark * (1 - self._solver._progress):
            self._mark, self._waited = score, 0
        is_best = score < self._best
        self._best = min(self._best, score)
        return is_best

    def status(self, misfit: float, risk: float | None) -> Status | None:
        """Why the stage ends after this iterate, if it does."""
        size, patience = self._record.size, self._solver._patience
        if not misfit <= 1e8 * size or (risk is not None and not math.isfinite(risk)):
            return Status.DIVERGED
        if risk is not None:
            is_done = risk <= self._solver._least_risk
            return Status.STALLED if is_done or self._waited >= patience else None
        if self._endless:
            return None
        if self._best <= max(self._record.noise, self._tolerances.exact * size):
            patience = 1
        is_done = misfit <= self._tolerances.goal * size
        return Status.STALLED if is_done or self._waited >= patience else None


def is_significant(problem: Problem, outcome: Outcome, size: float) -> bool:
    """Whether the fit is by a signal in the model, and too close to be luck.

    A wrong support with f entries fits r independent measurements to a relative residual of rho
    with a probability of about `rho ** (r - f)`, and there are `exp(log_size)` supports to try.
    """
    backend, design, model = problem.backend, problem.design, problem.model
    if not outcome.misfit < size:
        return False
    sizes = np.abs(backend.download(problem.shaped(outcome.x[None, :])))[0]
    blocks = design.A._blocks
    rows, columns = (count / blocks for count in design.A.shape)
    free = np.count_nonzero(sizes.reshape(-1, blocks), axis=0)
    ranks = design.ranks(exact=bool((free > 0.7 * design.ranks()).any()))
    spare = np.where(ranks > columns - 0.5, rows, ranks) - free
    if (spare[free > 0] < 0.5).any():
        return False
    if spare.sum() * math.log(size / max(outcome.misfit, 1e-16 * size)) < model.log_size:
        return False
    if getattr(outcome.solver, "tail", None) is None:
        return True
    # A given tail oracle may answer in a larger model, and fill it up with entries near zero.
    return model.contains(sizes > 10 * max(outcome.misfit / size, 1e-14) * sizes.max())


def is_better(problem: Problem, fit: Outcome, estimate: Outcome, size: float) -> bool:
    """Whether a significant fit in the model should replace message passing's estimate.

    That is so if message passing went astray; or if it could not use the model's structure, and
    the fit would predict a new measurement better, by generalised cross-validation.
    """
    if estimate.misfit > 2 * fit.misfit:
        return True
    model, m = problem.model, problem.A.shape[0]
    if estimate.risk is None or model._path_prior(exact=False):
        return False
    unused = 1 - (model.k + model.log_size) / m
    return fit.misfit / size < unused * estimate.risk * math.sqrt(m / model.k)
