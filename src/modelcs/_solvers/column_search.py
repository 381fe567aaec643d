"""Finishing the last few columns of a signal whose columns are measured one by one.

Message passing often solves all but one or two columns exactly, and those stay in a wrong mode.
Their neighbours then say nearly where the paths are, and a guess can be checked: least squares on
fewer entries than the column has measurements fits only if the guess covers the support.

Guesses are drawn from the path prior without replacement, by adding Gumbel noise to its log odds
and taking the largest.
"""

from dataclasses import dataclass

import numpy as np

from .._backend import Array, Batch
from .._priors.protocol import MOST_EVIDENCE, SupportPrior
from .._priors.supports import has_paths
from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .._problem.routing import grouped, prefer, resume
from .._systems.direct import block_positions, solve_blocks
from .._systems.gram import block_columns
from .._verdict.description import model_of
from .base import MESSAGE_PASSING
from .loop import Iterate, Stopping, estimate

# Each draw is cheap and seldom right. The score is the share of columns that are unsolved.
_STOPPING = Stopping(max_iter=600, patience=200, progress=1e-3, goal=1e-9)
_MOST_UNSOLVED = 0.6  # of the columns; beyond this the signal is noisy, or not sparse
_SOLVED = 1.3  # a solved column leaves this power of the machine epsilon of its energy


@dataclass(frozen=True)
class _State(Batch):
    prior: SupportPrior
    draw: int = 0


def column_search(problem: Problem, posterior: Answers) -> Answers:
    """If paths are measured column by column, draw rows for the unsolved columns until they fit."""
    system, model, columns = problem.system, problem.model, problem.system.blocks
    if columns == 1 or (problem.has_model and not has_paths(model)) or problem.y.shape[1] > 1:
        return posterior
    paths = np.array([model.k // columns])
    if not problem.has_model:  # as many as most columns have
        likely = problem.backend.download(posterior.support).reshape(len(problem.ids), -1, columns)
        paths = np.ceil(np.median(likely.sum(axis=1), axis=1)).astype(int)

    def run(paths: int, problem: Problem, old: Answers) -> Answers:
        if not problem.has_model:
            problem = problem.with_model(model_of(model, paths * columns, paths, paths * columns))
        state = _State(problem.support_prior(exact=False))
        new = estimate(MESSAGE_PASSING, problem, _step, _pruned(problem, old), state, _STOPPING)
        return prefer(problem, new.error <= _STOPPING.goal, new, old)

    # Checking a guess takes spare rows.
    has_rows = (paths > 0) & (min(system.shape) > np.maximum(paths, 2) * columns)
    is_open = has_rows & (posterior.error < np.inf)
    return resume(
        problem, is_open, lambda some, old, s: grouped(some, s, run, old), posterior, paths
    )


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, (height, width) = problem.backend, now.state, problem.model.shape
    xp, solved = backend.xp, _solved(problem, now)
    evidence = MOST_EVIDENCE * (2 * backend.cast(now.support, problem.real) - 1)
    odds = state.prior.log_odds(backend.keep(evidence, solved)[:, 0, :])[:, None, :]
    # Twice as much noise, in every other draw, reaches the longer steps.
    gumbel = np.random.default_rng(state.draw).gumbel(size=height * width)
    odds = odds + backend.upload(gumbel * (1 + state.draw % 2), problem.real)
    # Of a column's measurements, one is for the best addition and one checks the guess.
    count = min(height, problem.system.shape[0] // width) - 2
    drawn = _largest_in_columns(problem, odds, count)
    guess = xp.where(solved, now.support, drawn | _best_addition(problem, drawn, count))
    fit = _pruned(problem, _fit(problem, guess, count + 1))
    left = backend.row_mean(backend.cast(~_solved(problem, fit), problem.real))
    state, on = _State(state.prior, state.draw + 1), backend.cast(fit.support, problem.real)
    return Iterate.at(fit, state, probability=on, error=left, prior_rejected=left >= _MOST_UNSOLVED)


def _pruned(problem: Problem, now: Fit) -> Fit:
    count = problem.model.k // problem.model.shape[1]
    return _fit(problem, _largest_in_columns(problem, problem.energy(now.x), count), count)


def _fit(problem: Problem, support: Array, most: int) -> Fit:
    """Knowing the `most` entries that a column has saves asking the device."""
    counts = np.array([0, max(most, problem.model.k // problem.system.blocks)])
    found = solve_blocks(problem.system.matrices, problem.y, support, counts)
    fit = Fit(found.x, support, found.residual)
    return problem.at(fit.x, support) if problem.nonnegative else fit


def _solved(problem: Problem, now: Fit) -> Array:
    """For each entry, whether its column's measurements are explained."""
    backend, (height, width) = problem.backend, problem.model.shape
    parts = (backend.xp.reshape(u, (u.shape[0], width, -1)) for u in (now.residual, problem.y))
    left, given = (backend.row_energy(each).mT for each in parts)
    solved = left <= float(np.finfo(problem.real).eps) ** _SOLVED * given
    return problem.layout.flat(solved & backend.full((1, height, 1), True, bool))[:, None, :]


def _largest_in_columns(problem: Problem, values: Array, count: int) -> Array:
    xp, columns = problem.backend.xp, problem.layout.shaped(values).mT
    mask = problem.backend.largest(xp.reshape(columns, (-1, columns.shape[2])), count)
    return problem.layout.flat(xp.reshape(mask, columns.shape).mT)[:, None, :]


def _best_addition(problem: Problem, chosen: Array, count: int) -> Array:
    """In each column, the one entry that lowers the residual most when added to `count` others."""
    backend, blocks, width = problem.backend, problem.system.matrices, problem.system.blocks
    xp, signals, real = backend.xp, chosen.shape[0], problem.real
    taken = block_columns(blocks, block_positions(chosen, width, count))
    taken = xp.reshape(taken, (signals * width, count, -1))
    inner, outer = (backend.eye(size, real) for size in taken.shape[1:])
    gram = backend.conj(taken) @ taken.mT + 8 * float(np.finfo(real).eps) * inner
    rest = outer - taken.mT @ backend.solve(gram, backend.conj(taken))
    rest = xp.reshape(rest, (signals, width, *outer.shape))  # what the chosen cannot explain
    atoms, y = rest @ blocks, rest @ xp.reshape(problem.y, (signals, width, -1, 1))
    match = backend.energy(xp.sum(backend.conj(atoms) * y, axis=2))
    match = problem.layout.flat(backend.divide(match, xp.sum(backend.energy(atoms), axis=2)).mT)
    return _largest_in_columns(problem, backend.keep(match[:, None, :], ~chosen), 1)
