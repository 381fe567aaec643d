"""The loop that every solver uses: it counts, calls back, stops, and keeps the best iterate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, merge, select, take
from .._problem import sites
from .._problem.answers import Answers, Ending, Fit
from .._problem.problem import Problem, relative

F = TypeVar("F", bound=Fit)

GOES_ON = -1
_FIGURES = "error", "noise", "surprise", "is_final", "prior_rejected"
_RUNAWAY = 1e8  # a residual this many times y is past recovery, and short of overflow


@dataclass(frozen=True, kw_only=True)
class Iterate(Fit):
    """Where a solver stands that knows more than x. Its figures are (signals, 1, 1)."""

    state: Any = None
    """Whatever else it carries from one iteration to the next."""
    probability: Array | None = None
    variance: Array | None = None
    error: Array | None = None
    """The estimated relative error, which ranks iterates."""
    noise: Array | None = None
    """The norm of the noise, as far as it has been learned."""
    surprise: Array | None = None
    """As in `Answers`."""
    is_final: Array | None = None
    """Whether there is nothing more to gain, which ends a run with this iterate."""
    prior_rejected: Array | None = None
    """Whether the signal refutes the prior, which ends a run and voids its estimated error."""
    left_out: sites.LeftOut | None = None
    """What a likelihood learns from."""
    sketch: Array | None = None
    """As in `Answers`."""

    @classmethod
    def at(cls, fit: Fit, state: Any = None, **rest: Any) -> "Iterate":
        """A fit, and more."""
        return cls(**vars(fit), state=state, **rest)


class Stopping(NamedTuple):
    """When a solver has run long enough.

    An iterate's score is its estimated error if it has one, and else its relative residual.
    """

    max_iter: int
    patience: int
    progress: float
    """It has stalled if `patience` iterations have not lowered the score by this share."""
    goal: float = 0.0
    """A score below which there is nothing more to gain."""
    close: Any = 0.0
    """A score below which the first iteration without progress ends the run."""


FOR_EVER = 2**62
"""The patience of a run that only `max_iter` ends."""
PURSUIT = Stopping(max_iter=200, patience=10, progress=1e-3)
"""For least squares on changing supports, which settles in a few steps."""
DESCENT = Stopping(max_iter=1000, patience=25, progress=1e-3)
"""For gradient steps, which creep, and not steadily."""


def endings(scores: NDArray[Any], lowest: Sequence[NDArray[Any]], rule: Stopping) -> NDArray[Any]:
    """Why each run ends, or `GOES_ON`, from its last score and the lowest after each iteration."""
    last, before = (lowest[-1 - t] if len(lowest) > t else np.inf for t in (1, rule.patience))
    before = np.where(lowest[-1] < rule.close, last, before)
    is_stalled = (scores < rule.goal) | (lowest[-1] >= (1 - rule.progress) * before)
    otherwise = Ending.MAX_ITER if len(lowest) == rule.max_iter else GOES_ON
    ending = np.where(is_stalled, Ending.STALLED, otherwise)
    return np.where(scores < np.inf, ending, Ending.DIVERGED)


def as_answers(
    name: str, problem: Problem, now: Fit, is_mean: bool = False
) -> tuple[Answers, NDArray[Any], NDArray[Any]]:
    """An iterate as answers; its residual's norm in each channel; and where its prior is rejected.

    All their numbers are fetched from the device at once.
    """
    fields, channels = vars(now), problem.y.shape[1]
    names = [name for name in _FIGURES if fields.get(name) is not None]
    table = problem.fetch(problem.left(now.residual).mT, *(fields[name] for name in names))
    figures, zero = dict(zip(names, table[channels:], strict=True)), np.zeros(table.shape[1])
    answers = Answers(
        **vars(now.as_fit()),
        probability=fields.get("probability"),
        variance=fields.get("variance"),
        sketch=fields.get("sketch"),
        is_mean=np.array([is_mean]),
        misfit=relative(problem, table[:channels].sum(axis=0) / channels),
        error=figures.get("error", zero + np.inf),
        noise=figures.get("noise", zero) / np.where(problem.y_norm > 0, problem.y_norm, 1),
        surprise=figures.get("surprise", zero + np.inf),
        is_final=figures.get("is_final", zero) > 0,
        ending=np.full(len(zero), Ending.STALLED),
        solver=np.array([name]),
    )
    return answers, np.sqrt(table[:channels].T), figures.get("prior_rejected", zero) > 0


def iterate(
    name: str,
    problem: Problem,
    step: Callable[[Problem, F], F],
    now: F,
    rule: Stopping,
    is_mean: bool = False,
) -> Answers:
    """Step until the rule ends each run, which then leaves the batch, and return its best iterate.

    The best has the least estimated error. If the solver estimates none, it has the least residual,
    and runs also stop at the user's tolerance and lose patience once y is explained.
    """
    history, problem, first = problem.history, problem.replace(memories={}), now
    rule = rule._replace(max_iter=history.max_iter or rule.max_iter)
    rows = np.arange(len(problem.ids))
    lowest: list[NDArray[Any]] = []
    parts: list[tuple[NDArray[Any], Answers]] = []
    best = None
    while True:
        try:
            now = step(problem, now)
        except Exception as error:
            if not problem.backend.is_singular(error):
                raise
            # Unscaled data has left the floating-point range.
            best = best or _failed(name, problem, first)
            return merge([*parts, (rows, best.replace(ending=np.array([Ending.DIVERGED])))])
        latest, norms, is_rejected = as_answers(name, problem, now, is_mean)
        if left_out := vars(now).get("left_out"):
            problem, now = sites.informed(problem, left_out), now.replace(left_out=None)
        if problem.likelihood:
            latest = latest.replace(likelihood=problem.likelihood)
        is_sane = latest.misfit <= _RUNAWAY
        norms = np.where(is_sane[:, None], norms * problem.norm_unit[:, None], np.inf)
        history.record(problem.ids, norms, lambda problem=problem, x=now.x: problem.outward(x))  # type: ignore[misc]

        own = rule
        if not is_mean and rule.patience < FOR_EVER:
            goal, exact = problem.tolerances
            own = rule._replace(goal=goal, close=np.maximum(problem.noise, max(rule.close, exact)))
        scores = latest.error if is_mean else np.maximum(latest.misfit, latest.noise)
        scores = np.where(is_sane & (scores == scores), scores, np.inf)
        before = lowest[-1] if lowest else np.inf
        is_stopped = history.is_stopped[problem.ids]
        is_last = is_sane & (is_stopped | latest.is_final)
        if not (is_best := is_last | (scores < before)).all():
            latest = select(is_best, latest, best or _failed(name, problem, first))
        best = latest.replace(error=np.where(is_rejected, np.inf, latest.error))
        lowest.append(np.minimum(scores, before))
        ending = np.where(is_last | is_rejected, Ending.STALLED, endings(scores, lowest, own))
        goes_on = history.allows(problem.ids, ending == GOES_ON)
        if goes_on.all():
            continue

        ending = np.where(ending == GOES_ON, Ending.MAX_ITER, ending)
        ending = np.where(is_stopped, Ending.STOPPED, ending)
        if not goes_on.any():
            return merge([*parts, (rows, best.replace(ending=ending))])
        ended, going = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
        parts.append((rows[ended], take(best.replace(ending=ending), ended)))
        kept = [key for key in vars(best) if vars(now).get(key) is vars(best)[key] is not None]
        problem, best, rows = take(problem, going), take(best, going), rows[going]
        now = take(now.replace(**dict.fromkeys(kept)), going)  # or they would be copied twice
        now = now.replace(**{key: vars(best)[key] for key in kept})
        lowest = list(np.array(lowest)[:, going])


def estimate(
    name: str,
    problem: Problem,
    step: Callable[..., Iterate],
    first: Fit,
    state: Any,
    rule: Stopping,
) -> Answers:
    """`iterate`, for a solver of posterior means."""
    return iterate(name, problem, step, Iterate.at(first, state), rule, is_mean=True)


def zeros(name: str, problem: Problem) -> Answers:
    """The answers from before any iteration."""
    return as_answers(name, problem, problem.replace(x0=None).first())[0]


def _failed(name: str, problem: Problem, first: Fit) -> Answers:
    """The start, for runs without one sane iterate."""
    start = Fit(first.x, first.support, first.residual)
    found = as_answers(name, problem, start)[0].replace(likelihood=problem.likelihood)
    return found.replace(misfit=np.full(len(problem.ids), np.inf))
