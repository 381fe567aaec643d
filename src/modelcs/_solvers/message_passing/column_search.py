"""Finishing the last few columns of a signal whose columns are measured one by one.

Message passing often solves all but one or two columns exactly, and those stay in a wrong mode.
Their neighbours then say nearly where the paths are, and a guess can be checked: least squares on
fewer entries than the column has measurements fits only if the guess covers the support.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..._backend import Array
from ..base import Solver
from ..least_squares import block_columns
from ..problem import Batch, Iterate, Problem
from . import paths


@dataclass(frozen=True)
class _State(Batch):
    chains: list[paths.Chains]
    draw: int = 0


class ColumnSearch(Solver):
    """Draws candidate rows for each unsolved column from the path prior."""

    _name = "message-passing"
    _max_iter = 600
    _patience = 200
    _least_risk = 1e-9
    _whiten = False

    def _start(self, problem: Problem, iterate: Iterate) -> Iterate:
        chains = paths.new_chains(problem, problem.model._path_prior(exact=False))
        assert chains is not None
        return dataclasses.replace(self._pruned(problem, iterate), state=_State(chains))

    def _step(self, problem: Problem, iterate: Iterate) -> Iterate:
        backend, state, (height, width) = problem.backend, iterate.state, problem.model.shape
        xp, real = backend.xp, backend.dtype(problem.unexplained)
        solved, rows = self._solved(problem, iterate), problem.A.shape[0] // width
        evidence = paths.MOST_EVIDENCE * (2 * backend.cast(iterate.support, real) - 1)
        odds = paths.log_odds(problem, state.chains, backend.keep(evidence, solved))
        # Gumbel noise turns the largest odds into a sample without replacement; twice as much
        # of it, in every other draw, reaches the longer steps.
        gumbel = np.random.default_rng(state.draw).gumbel(size=odds.shape[1])
        odds = odds + backend.upload(gumbel * (1 + state.draw % 2), real)
        drawn = _largest_in_columns(problem, odds, count := min(height, rows) - 2)
        guess = xp.where(solved, iterate.support, drawn | _best_addition(problem, drawn, count))
        iterate = self._pruned(problem, problem.fit(guess, iterate))
        left = xp.mean(backend.cast(~self._solved(problem, iterate), real), axis=1, keepdims=True)
        risk = xp.where(left < 0.6, left, xp.full_like(left, xp.inf))  # or the signal is not sparse
        return dataclasses.replace(iterate, risk=risk, state=_State(state.chains, state.draw + 1))

    def _pruned(self, problem: Problem, iterate: Iterate) -> Iterate:
        count = problem.model.k // problem.model.shape[1]
        return problem.fit(
            _largest_in_columns(problem, problem.backend.energy(iterate.x), count), iterate
        )

    def _solved(self, problem: Problem, iterate: Iterate) -> Array:
        """For each entry, whether its column's measurements are explained."""
        backend, (height, width) = problem.backend, problem.model.shape
        left, given = (
            backend.row_energy(backend.xp.reshape(u, (u.shape[0], width, -1))).mT
            for u in (iterate.residual, problem.y)
        )
        solved = left <= float(np.finfo(backend.dtype(left)).eps) ** 1.3 * given
        return problem.flat(solved & backend.full((1, height, 1), True, bool))


def _largest_in_columns(problem: Problem, values: Array, count: int) -> Array:
    xp, columns = problem.backend.xp, problem.shaped(values).mT
    mask = problem.backend.largest(xp.reshape(columns, (-1, columns.shape[2])), count)
    return problem.flat(xp.reshape(mask, columns.shape).mT)


def _best_addition(problem: Problem, chosen: Array, count: int) -> Array:
    """In each column, the one entry that lowers the residual most when added to `count` others."""
    backend, (height, width) = problem.backend, problem.model.shape
    xp, signals = backend.xp, chosen.shape[0]
    blocks = backend.cast(problem.A._matrices(problem.y), backend.dtype(problem.y))
    index = backend.positions(xp.reshape(problem.shaped(chosen).mT, (-1, height)), count)
    taken = block_columns(blocks, index)
    basis = xp.linalg.qr(xp.reshape(taken, (signals, width, count, -1)).mT, mode="complete")[0]
    rest = backend.conj(basis[..., count:]).mT  # what the chosen entries cannot explain
    atoms, y = rest @ blocks, rest @ xp.reshape(problem.y, (signals, width, -1, 1))
    match = backend.energy(xp.sum(backend.conj(atoms) * y, axis=2))
    match = problem.flat(backend.divide(match, xp.sum(backend.energy(atoms), axis=2)).mT)
    return _largest_in_columns(problem, backend.keep(match, ~chosen), 1)
