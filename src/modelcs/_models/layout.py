"""Between a batch of signals and the rows that operators act on."""

from dataclasses import dataclass

from .._backend import Array, backend_of


@dataclass(frozen=True)
class Layout:
    """A signal's shape, and the order in which it is flattened."""

    shape: tuple[int, ...]
    column_major: bool = False

    def shaped(self, x: Array) -> Array:
        """Rows as signals."""
        xp, shape = backend_of(x).xp, self.shape
        if not self.column_major:
            return xp.reshape(x, (-1, *shape))
        return xp.permute_dims(xp.reshape(x, (-1, *shape[::-1])), (0, *range(len(shape), 0, -1)))

    def flat(self, signals: Array) -> Array:
        """Signals as rows."""
        xp = backend_of(signals).xp
        if self.column_major:
            signals = xp.permute_dims(signals, (0, *range(signals.ndim - 1, 0, -1)))
        return xp.reshape(signals, (signals.shape[0], -1))

    def peaks(self, values: Array) -> Array:
        """Where `values`, (signals, 1, entries), are at least as large as all their neighbours."""
        xp = backend_of(values).xp
        top = shaped = self.shaped(values)
        for axis in range(1, shaped.ndim):
            beside = xp.maximum(xp.roll(top, 1, axis=axis), xp.roll(top, -1, axis=axis))
            top = xp.maximum(top, beside)
        return self.flat(shaped >= top)[:, None, :]
