"""Approximate message passing with a variance for each column and each reading, for a band.

With E the mean energy of A's entries for a row and a column, and V a column's summed variance:

    t = E V                         for each reading: the variance of what the others predict
    s = (y - A x + t s) / (t + noise)
    v = 1 / (E^T (1 / (t + noise))) for each column
    x, V <- the prior's posterior, given  r = x + v A^H s  of variance v

This is Rangan, "Generalized approximate message passing for estimation with random linear mixing",
ISIT 2011. Only the columns whose v has lately fallen are updated. They are those near the fronts,
so the time is linear in the columns; and once there are none, the run ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array, Batch, over_channels
from ..._priors.protocol import Prior
from ..._priors.structured import SpikeAndSlab
from ..._problem import sites
from ..._problem.answers import Answers
from ..._problem.problem import Problem
from ..._systems.band import Band
from ..._systems.design import Design
from ..base import MESSAGE_PASSING
from ..loop import FOR_EVER, Iterate, Stopping, estimate

_SWEEPS = 8  # in an iteration, on one choice of columns
_DAMPING = 0.6  # the share of each new message that is taken
_PROGRESS = 0.9  # the factor by which a column's v must beat its last record
_PATIENCE = 10  # iterations for which a column is then updated; a front may wait that long
_SOLVED = 1e-6  # of a column's first v: least squares can finish from there
_NARROW = 0.7  # the share of the columns below which it pays to copy them out
_STOPPING = Stopping(max_iter=10**5, patience=FOR_EVER, progress=0.0)


@dataclass(frozen=True)
class _Entries(Batch):
    """For all columns, or for a stretch."""

    x: Array
    slow: Array
    """x, damped."""
    variance: Array
    """Damped too."""
    probability: Array


@dataclass(frozen=True)
class _Progress(Batch):
    """How each column's v has fallen. Arrays are (signals, columns)."""

    goal: NDArray[np.float64]
    record: NDArray[np.float64]
    waited: NDArray[np.int64]
    """Iterations since the record."""

    def after(self, v: NDArray[np.float64], is_first: bool) -> "_Progress":
        goal = _SOLVED * v if is_first else self.goal
        is_record = (v < _PROGRESS * self.record) & (self.record > goal)
        waited = np.where(v < goal, _PATIENCE, np.where(is_record, 0, self.waited + 1))
        return _Progress(goal, np.where(is_record, v, self.record), waited)

    def awake(self, band: Band) -> Any:
        """The unsolved columns near one that any signal has lately improved, (1, columns)."""
        is_near = band.near(np.any(self.waited < _PATIENCE, axis=0))
        return is_near & np.any(self.record > self.goal, axis=0, keepdims=True)

    @property
    def has_ended(self) -> Any:
        """For each signal."""
        return np.all(self.waited >= _PATIENCE, axis=1)


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    entries: _Entries
    noise: Array
    s: Array
    """Times the gains, which a likelihood changes."""
    resting: Array
    """The same as the columns that rest last saw it."""
    progress: _Progress
    was_awake: NDArray[np.bool_]


def along_fronts(problem: Problem, band: Band, prior: Prior, variance: Array) -> Answers:
    """The posterior, from a prior that gives a typical entry that `variance`."""
    first, shape = problem.first(), (len(problem.ids), band.places.shape[1])
    spread = over_channels(problem.backend.row_mean(variance)) / _sizes(problem, band) ** 2
    spread = band.by_entry(spread)
    entries, none = _Entries(first.x, first.x, spread, 0 * spread), 0 * problem.y
    progress = _Progress(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape, int))
    noise = 0 * problem.power(problem.y)
    state = _State(prior, entries, noise, none, none, progress, np.ones(shape, bool))
    return estimate(MESSAGE_PASSING, problem, _step, first, state, _STOPPING)


def _sizes(problem: Problem, band: Band) -> Array:
    """The prior is for the unknown times this, as in the user's units all columns are alike."""
    backend, scale = problem.backend, band.by_column(problem.system.relative_scale)
    scale = backend.xp.where(scale > 0, scale, backend.xp.ones_like(scale))
    return scale * backend.xp.sqrt(backend.row_mean(1 / scale**2))


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, band = problem.backend, now.state, problem.system.band(problem.layout)
    assert band is not None
    xp, A, prior, old = backend.xp, problem.A, state.prior, state.entries
    gains = 1.0 if A.gains is None else A.gains
    # Columns have unit norm under the first weights, or about that.
    norms = 1.0 if A.gains is None else band.to_columns(A.gains**2)
    energy = band.by_column(problem.system.energies + 0 * problem.system.scale)
    energy = backend.divide(energy, norms + 0 * energy) * band.places.shape[0]
    sizes, variance = _sizes(problem, band), band.by_column(old.variance) * energy

    is_awake = state.progress.awake(band)
    columns = np.flatnonzero(is_awake)
    narrow = prior.on_columns(columns) if isinstance(prior, SpikeAndSlab) else None
    if narrow is None or is_awake.mean() > _NARROW:
        narrow, is_awake = None, np.ones_like(is_awake)
    resting, still = (
        band.to_rows(backend.keep(variance, backend.upload(np.expand_dims(mask, 1))))
        for mask in (~is_awake, ~is_awake & ~state.was_awake)
    )
    seen = state.s + backend.divide(still, resting) * (state.resting - state.s)
    residual = now.residual if problem.likelihood is None else problem.y - A.forward(now.x)
    part, design, some = band, A, old
    if narrow is not None:
        part, design = band.stretch(A, columns, now.x)
        some = _Entries(*map(part.part, vars(old).values()))
        index = backend.upload(columns)
        own_energy, sizes = (xp.take(each, index, axis=2) for each in (energy, sizes))
    else:
        own_energy = energy
    s, noise, prior = backend.divide(state.s, gains + 0 * resting), state.noise, narrow or prior
    y = residual + design.forward(some.x)
    is_fresh = now.probability is None
    for sweep in range(_SWEEPS):
        own = part.to_rows(part.by_column(some.variance) * own_energy) * gains**2
        error, t = residual + own * s + resting * gains * seen, own + resting * gains**2
        if A.offsets is not None:
            error = _less_offsets(problem, error, t + noise)
        noise = sites.noise(problem) if problem.likelihood else _noise(problem, error, t, noise)
        precision = backend.keep(1 / (t + noise), t > 0)
        damping = 1.0 if is_fresh and not sweep else _DAMPING
        s = damping * error * precision + (1 - damping) * s
        v = _column_variances(part, precision * gains**2, own_energy)
        some, prior = _denoised(part, design, prior, some, s, v, sizes)
        residual = y - design.forward(some.x)
    new = some
    if narrow is not None:
        new, prior = (
            _Entries(*map(part.placed, vars(some).values(), vars(old).values())),
            state.prior,
        )

    v = backend.download(_column_variances(band, precision * gains**2, energy))[:, 0].astype(float)
    progress = state.progress.after(v, is_fresh)
    state = _State(prior, new, noise, s * gains, seen, progress, is_awake)
    expected, m = problem.count(new.variance), problem.m
    return Iterate(
        new.x,
        new.probability > 0.5,
        residual,
        state=state,
        probability=new.probability,
        variance=new.variance,
        error=xp.sqrt(expected / (problem.power(new.x) + expected)),
        noise=xp.sqrt(noise * m),
        surprise=problem.power(error) / m,
        is_final=backend.upload(progress.has_ended[:, None, None]),
        left_out=sites.LeftOut(error, t) if problem.likelihood else None,
    )


def _column_variances(band: Band, precisions: Array, energy: Array) -> Array:
    """A column that no reading sees gets one that is too large to matter."""
    total = band.to_columns(precisions) * energy / band.places.shape[0]
    return 1 / (total + 1e-20)


def _denoised(
    band: Band, A: Design, prior: Prior, old: _Entries, s: Array, v: Array, sizes: Array
) -> tuple[_Entries, Prior]:
    slow, v, sizes = _DAMPING * old.x + (1 - _DAMPING) * old.slow, *map(band.by_entry, (v, sizes))
    x, variance, on, prior = prior.denoise((slow + v * A.adjoint(s)) * sizes, v * sizes**2)
    variance = _DAMPING / sizes**2 * variance + (1 - _DAMPING) * old.variance
    return _Entries(x / sizes, slow, variance, on), prior


def _less_offsets(problem: Problem, errors: Array, variances: Array) -> Array:
    """The design takes offsets from all rows alike, but the solved rows know them far better."""
    assert problem.A.offsets is not None
    backend, basis = problem.backend, problem.A.offsets[:, 0, ...]
    weighted = backend.conj(basis).mT / (variances + 1e-12 * backend.row_mean(variances))
    return errors - (basis @ backend.solve(weighted @ basis, weighted @ errors.mT)).mT


def _noise(problem: Problem, errors: Array, t: Array, last: Array) -> Array:
    """A step of Fisher scoring, less its deviation: noise that is not there would stop a front."""
    backend, power = problem.backend, problem.power(problem.y) / problem.m
    least = power * (
        float(np.finfo(problem.real).eps) ** 0.75 + problem.column(problem.noise**2) / 2
    )
    total = t + last + least
    weights = backend.keep((backend.xp.min(total, axis=2, keepdims=True) / total) ** 2, t > 0)
    count = problem.count(weights)
    excess = problem.count(weights * (problem.energy(errors) - t)) / count
    deviation = backend.xp.sqrt(problem.count((weights * total) ** 2) / problem.half) / count
    return backend.xp.maximum(excess - deviation, least)
