"""Finishing the last few columns of a signal whose columns are measured one by one.

Message passing often solves all but one or two columns exactly, and those stay in a wrong mode.
Their neighbours then say nearly where the paths are, and a guess can be checked: least squares on
fewer entries than the column has measurements fits only if the guess covers the support.

Guesses are drawn from the path prior without replacement, by adding Gumbel noise to its log odds
and taking the largest.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .._backend import Array, Batch
from .._priors.protocol import MOST_EVIDENCE, SupportPrior
from .._priors.supports import has_paths, support_prior
from .._systems.block_diagonal import block_columns, solve_columns
from .answers import Posterior
from .loop import Stopping, best_posteriors
from .message_passing.solver import NAME
from .problem import Iterate, Problem, Start

# Each draw is cheap and seldom right. The score is the share of columns that are unsolved.
_STOPPING = Stopping(max_iter=600, patience=200, progress=1e-3, goal=1e-9)
_MOST_UNSOLVED = 0.6  # of the columns; beyond this the signal is noisy, or not sparse
_SOLVED = 1.3  # a solved column leaves this power of the machine epsilon of its energy


@dataclass(frozen=True)
class _State(Batch):
    prior: SupportPrior
    draw: int = 0


def can_search_columns(problem: Problem) -> bool:
    """Whether paths are measured column by column, with enough rows to check a guess."""
    (m, n), columns = problem.A.shape, problem.A.blocks
    has_rows = min(m, n) > max(2 * columns, problem.model.k)
    return columns > 1 and has_rows and has_paths(problem.model)


def column_search(problem: Problem, start: Start) -> list[Posterior]:
    """Draw candidate rows for each unsolved column, and try them, until all are solved."""
    state = _State(support_prior(problem.model, problem.layout, problem.y.shape[0], exact=False))
    first = dataclasses.replace(_pruned(problem, problem.first(start)), state=state)
    return best_posteriors(NAME, problem, _step, first, _STOPPING)


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, (height, width) = problem.backend, now.state, problem.model.shape
    xp, solved = backend.xp, _solved(problem, now)
    evidence = MOST_EVIDENCE * (2 * backend.cast(now.support, problem.real) - 1)
    odds = state.prior.log_odds(backend.keep(evidence, solved))
    # Twice as much noise, in every other draw, reaches the longer steps.
    gumbel = np.random.default_rng(state.draw).gumbel(size=height * width)
    odds = odds + backend.upload(gumbel * (1 + state.draw % 2), problem.real)
    # Of a column's measurements, one is for the best addition and one checks the guess.
    count = min(height, problem.A.shape[0] // width) - 2
    drawn = _largest_in_columns(problem, odds, count)
    guess = xp.where(solved, now.support, drawn | _best_addition(problem, drawn, count))
    now = _pruned(problem, _fit(problem, guess, count + 1))
    left = backend.row_mean(backend.cast(~_solved(problem, now), problem.real))
    error = xp.where(left < _MOST_UNSOLVED, left, xp.full_like(left, xp.inf))
    state, certain = _State(state.prior, state.draw + 1), backend.cast(now.support, problem.real)
    return Iterate(now.x, now.support, now.residual, state, certain, error)


def _pruned(problem: Problem, now: Iterate) -> Iterate:
    count = problem.model.k // problem.model.shape[1]
    support = _largest_in_columns(problem, problem.backend.energy(now.x), count)
    return _fit(problem, support, count)


def _fit(problem: Problem, support: Array, most: int) -> Iterate:
    """Knowing the `most` entries that a column has saves asking the device."""
    backend, blocks = problem.backend, problem.A.matrices(problem.y)
    counts = np.array([0, max(most, problem.model.k // problem.A.blocks)])
    x, residual = solve_columns(
        backend.cast(blocks, backend.dtype(problem.y)), problem.y, support, counts
    )
    return problem.at(x, support) if problem.nonnegative else Iterate(x, support, residual)


def _solved(problem: Problem, now: Iterate) -> Array:
    """For each entry, whether its column's measurements are explained."""
    backend, (height, width) = problem.backend, problem.model.shape
    left, given = (
        backend.row_energy(backend.xp.reshape(u, (u.shape[0], width, -1))).mT
        for u in (now.residual, problem.y)
    )
    solved = left <= float(np.finfo(backend.dtype(left)).eps) ** _SOLVED * given
    return problem.layout.flat(solved & backend.full((1, height, 1), True, bool))


def _largest_in_columns(problem: Problem, values: Array, count: int) -> Array:
    xp, columns = problem.backend.xp, problem.layout.shaped(values).mT
    mask = problem.backend.largest(xp.reshape(columns, (-1, columns.shape[2])), count)
    return problem.layout.flat(xp.reshape(mask, columns.shape).mT)


def _best_addition(problem: Problem, chosen: Array, count: int) -> Array:
    """In each column, the one entry that lowers the residual most when added to `count` others."""
    backend, (height, width) = problem.backend, problem.model.shape
    xp, signals = backend.xp, chosen.shape[0]
    blocks = backend.cast(problem.A.matrices(problem.y), backend.dtype(problem.y))
    index = backend.positions(xp.reshape(problem.layout.shaped(chosen).mT, (-1, height)), count)
    taken, real = block_columns(blocks, index), problem.real
    inner, outer = (
        xp.eye(size, dtype=backend.native(real), device=backend.device) for size in taken.shape[1:]
    )
    gram = backend.conj(taken) @ taken.mT + 8 * float(np.finfo(real).eps) * inner
    rest = outer - taken.mT @ backend.solve(gram, backend.conj(taken))
    rest = xp.reshape(rest, (signals, width, *outer.shape))  # what the chosen cannot explain
    atoms, y = rest @ blocks, rest @ xp.reshape(problem.y, (signals, width, -1, 1))
    match = backend.energy(xp.sum(backend.conj(atoms) * y, axis=2))
    match = problem.layout.flat(backend.divide(match, xp.sum(backend.energy(atoms), axis=2)).mT)
    return _largest_in_columns(problem, backend.keep(match, ~chosen), 1)
