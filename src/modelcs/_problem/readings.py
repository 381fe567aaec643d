"""The user's A and y in the form that all solvers take, which is linear over their numbers.

Complex measurements of a real signal are split into their real and imaginary parts, so a reading
may have two rows. Weights are (1 or signals, 1 or channels, readings), on the host.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of
from .._likelihoods.likelihood import Likelihood
from .._likelihoods.sensor import Sensor
from .._likelihoods.stand_in import StandIn
from .._operators import real_parts
from .._operators.base import LinearMap
from .._operators.stacked import Stacked
from .._systems.channels import Channels
from .._systems.design import ChannelDesign, Design
from .._systems.norms import rough_norms
from .._systems.system import System
from .offsets import Offsets

_UNSEEN = 0.1  # a column that keeps less than this share of its energy no longer sees its entry


@dataclass(frozen=True)
class Readings(Batch):
    """`y = A x + B c + noise`, in the user's units."""

    A: LinearMap
    """A stack has a matrix for each signal, or for each channel of the only signal."""
    y: Array
    """(signals, channels, rows)."""
    parts: int
    """How many rows a reading has."""
    is_paired: bool
    """Whether the unknown is the real part of the signal, followed by the imaginary part."""
    offsets: Offsets | None
    noise: NDArray[np.float64]
    """For each signal: the stated deviation of a reading of weight 1, or 0."""
    sensor: Sensor | None
    """What a converter's or a counter's readings say. They are then not `y`'s values."""

    def for_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one value for each reading to one for each row."""
        if self.parts == 1:
            return values
        blocks = values.reshape(*values.shape[:-1], self.A.blocks, 1, -1)
        return np.repeat(blocks, self.parts, axis=-2).reshape(*values.shape[:-1], -1)

    def on_host(self, rows: Array) -> NDArray[Any]:
        """From an array like y to (signals, channels, readings)."""
        values = backend_of(rows).download(rows)
        if self.parts == 1:
            return values
        parts = values.reshape(*values.shape[:2], self.A.blocks, 2, -1)
        return (parts[..., 0, :] + 1j * parts[..., 1, :]).reshape(*values.shape[:2], -1)

    def as_rows(self, values: NDArray[Any]) -> Array:
        """The inverse of `on_host`."""
        backend, shape = backend_of(self.y), values.shape[:2]
        if self.parts == 2:
            blocks = values.reshape(*shape, self.A.blocks, -1)
            values = np.concat([blocks.real, blocks.imag], axis=3).reshape(*shape, -1)
        return backend.upload(values, backend.dtype(self.y))

    def first_sites(
        self, given: NDArray[Any], trim: float, share: float = 1.0
    ) -> tuple[Likelihood, StandIn]:
        """The likelihood before anything is known of x, and its stand-in.

        Weights for the noise before a converter say little of what its readings are worth.
        """
        sensor, centre = self.sensor or Sensor.exact(self.on_host(self.y)), np.zeros(())
        if self.offsets:
            centre = self.offsets.centre(sensor.typical, given > 0, trim > 0)
        pattern = given if self.sensor is None else 1.0 * (given > 0)
        likelihood = Likelihood.of(sensor, pattern, centre, trim).begun(
            given, share, self.noise * bool(self.sensor)
        )
        return likelihood, likelihood.stand_in(pattern).replace(weights=pattern)

    def seen_as(self, values: NDArray[Any] | None) -> "Readings":
        """With a stand-in's values in the place of y."""
        return self if values is None else self.replace(y=self.as_rows(values))

    def inward(self, x: Array) -> Array:
        """Flat signals as rows of the unknown."""
        if self.is_paired:
            return real_parts.split(x)
        return backend_of(x).xp.real(x) if self.parts == 2 else x

    def outward(self, rows: Array, dtype: Any, join: str = "maximum") -> Array:
        """From rows of the unknown to flat signals. Of a pair, a real figure is their `join`."""
        if not self.is_paired:
            return rows
        xp, half = backend_of(rows).xp, rows.shape[1] // 2
        if (kind := np.dtype(dtype).kind) == "c":
            return real_parts.join(rows)
        return getattr(xp, "logical_or" if kind == "b" else join)(rows[:, :half], rows[:, half:])

    def system(self, weights: NDArray[Any], normalize: bool) -> tuple[System, Array]:
        """The system under weights of at most 1, and the weighted readings that see nothing."""
        backend, like, by_row = backend_of(self.y), self.y[:1, :1, :], self.for_rows(weights)
        real, base, channels = np.finfo(backend.dtype(like)).dtype, self.A, self.y.shape[1]
        unseen = backend.full((1, 1, 1), 0, real)
        if self.offsets is None and (is_blind := self.blind_rows()).any():
            is_blind = is_blind & ~(is_blind | (by_row == 0)).all(axis=2, keepdims=True)
            unseen = self.y * backend.upload(np.sqrt(by_row * is_blind), real)
            by_row = by_row * ~is_blind
        if self.offsets and self.offsets.is_constant:
            base = _less_a_row(base, by_row.sum(axis=(0, 1)), base.blocks * self.parts, like)
        A, counts = self._design(base, by_row, weights), (by_row > 0).sum(axis=2).ravel()
        if A.offsets is not None:
            counts = np.maximum(counts - A.offsets.shape[1] * A.offsets.shape[3], 1)
        counts = counts[:1] if (counts == counts[0]).all() else counts
        system = System(A, counts.astype(float), like, normalize)
        return Channels(system, channels) if channels > 1 and A.count > 1 else system, unseen

    def reweighted(self, system: System, weights: NDArray[Any]) -> System:
        """One of those systems under other weights, but with the same scale for the unknown."""
        each, channels = system.each if isinstance(system, Channels) else system, self.y.shape[1]
        new = each.reweighted(self._design(each.weighted.base, self.for_rows(weights), weights))
        return Channels(new, channels) if channels > 1 and new.weighted.count > 1 else new

    def blind_rows(self) -> NDArray[np.bool_]:
        """Which rows see nothing, shaped as weights are."""
        found = self.A.zero_rows(self.y[:1, :1, :])
        return found[None] if self.y.shape[1] > 1 else found[:, None]

    def _design(self, base: LinearMap, by_row: NDArray[Any], weights: Any = None) -> Design:
        """With a matrix for each signal or channel that needs one; and given `weights`, offsets."""
        backend, dtype = backend_of(self.y), backend_of(self.y).dtype(self.y)
        gains = np.sqrt(by_row).reshape(-1, 1, by_row.shape[-1])
        A = Design(
            base, None if (gains == 1).all() else backend.upload(gains, np.finfo(dtype).dtype)
        )
        if self.offsets is None or weights is None:
            return A
        basis = self.offsets.basis(weights.reshape(-1, weights.shape[-1]), self.parts)
        return A.replace(offsets=backend.upload(basis, dtype))

    def prediction(self, x: Array, weights: NDArray[Any]) -> tuple[tuple[Any, Any], NDArray[Any]]:
        """`A x` and `B c` for each reading, and the best c, on the host."""
        A, channels = Design(self.A), self.y.shape[1]
        A = ChannelDesign.of(A, channels) if channels > 1 and A.count > 1 else A
        made = self.on_host(A.forward(x))
        if self.offsets is None:
            return (made, 0.0), np.zeros((1, 1, 0))
        weights = weights / weights.max(axis=2, keepdims=True)
        baseline, c = self.offsets.fitted(self.on_host(self.y) - made, weights)
        return (made, baseline), c

    def irreplaceable(
        self, weights: NDArray[Any], before: NDArray[Any], share: float = _UNSEEN
    ) -> NDArray[np.bool_]:
        """The readings of the entries that `weights`, in place of `before`, would leave unseen."""
        A, like, backend = self.A, self.y[:1, :1, :], backend_of(self.y)
        if A.incoherent and A.blocks == 1:
            return np.zeros(weights.shape, bool)
        top = before.max(axis=2, keepdims=True)
        designs = (self._design(A, self.for_rows(each / top)) for each in (weights, before))
        now, then = (rough_norms(design, like) for design in designs)
        if not (is_unseen := now < np.sqrt(share) * then).any():
            return np.zeros(weights.shape, bool)
        probe = np.random.default_rng(0).uniform(1, 2, A.shape[1])
        probe = is_unseen * probe / np.where(is_unseen, then, 1)
        image = self.on_host(Design(A).forward(backend.upload(probe[:, None], backend.dtype(like))))
        is_joint = self.y.shape[1] > 1 and (isinstance(A, Stacked) or len(image) > 1)
        sizes = np.abs(image.swapaxes(0, 1) if is_joint else image) * np.sqrt(before)
        return sizes > _UNSEEN * sizes.max(axis=2, keepdims=True)


def _less_a_row(A: LinearMap, weights: NDArray[Any], groups: int, like: Array) -> LinearMap:
    """A stored map less the heaviest row of each group, which a constant offset absorbs.

    A constant column then becomes exactly zero, and a large mean costs no digits.
    """
    if not A.stored:
        return A
    A.column_norms(like)  # to refuse a NaN where it is, before it spreads
    backend, matrices = backend_of(like), A.matrices(like)
    xp, rows = backend.xp, len(weights) // groups
    heaviest = np.argmax(weights.reshape(groups, rows), axis=1) + rows * np.arange(groups)
    flat = xp.reshape(matrices, (matrices.shape[0], groups * rows, -1))
    chosen = xp.take(flat, backend.upload(heaviest), axis=1)[:, :, None, :]
    parts = xp.reshape(flat, (matrices.shape[0], groups, rows, -1)) - chosen
    return A.with_matrices(xp.reshape(parts, matrices.shape))
