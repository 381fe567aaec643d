"""The matrix that solvers work with, as a view of the user's operator, which is not copied:

    W P diag(gains) A diag(scale)

The gains are the roots of the readings' weights, P projects out unknown offsets, the scale gives
the columns unit norm, and W whitens the rows. Each factor, even A, may differ among signals.
Arrays are (signals, channels, entries).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of, by_rows, folded, gather, scatter, to_host, unfolded
from .._operators.base import ALL, LinearMap, Restriction
from .._operators.stacked import Stacked
from .whitening import Whitening, times_blocks


@dataclass(frozen=True)
class Design(Batch):
    """A factor that is None is the identity."""

    base: LinearMap
    gains: Array | None = None
    """(signals, 1, m)."""
    offsets: Array | None = None
    """(signals, blocks, rows, p): orthonormal columns, which span each block's offsets."""
    scale: Array | None = None
    """(signals, 1, n or 1)."""
    whitening: Whitening | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape

    @property
    def is_stack(self) -> bool:
        return isinstance(self.base, Stacked)

    @property
    def count(self) -> int:
        """How many different matrices it holds."""
        own = self.base.count if isinstance(self.base, Stacked) else 1
        return own if self.gains is None else max(own, self.gains.shape[0])

    @functools.cached_property
    def factors(self) -> dict[str, NDArray[Any]]:
        """The gains and the scale on the host, (signals, entries), for those that it has."""
        known = {"gains": self.gains, "scale": self.scale}
        return {name: to_host(each)[:, 0] for name, each in known.items() if each is not None}

    def replace(self, **changes: Any) -> Self:
        new = super().replace(**changes)
        vars(new).pop("factors", None)
        return new

    def centred(self, u: Array) -> Array:
        """P u."""
        if self.offsets is None:
            return u
        along = times_blocks(u, backend_of(u).conj(self.offsets))
        return u - times_blocks(along, self.offsets.mT)

    def visible(self, u: Array) -> Array:
        """u without the rows that have no weight, and without offsets."""
        return self.centred(u if self.gains is None else backend_of(u).keep(u, self.gains > 0))

    def whiten(self, u: Array) -> Array:
        """W u."""
        return u if self.whitening is None else self.whitening.whiten(u)

    def colour(self, u: Array) -> Array:
        """The inverse of `whiten`, on the range of the operator."""
        return u if self.whitening is None else self.whitening.colour(u)

    def measured(self, u: Array) -> Array:
        """What this design makes of the user's readings."""
        return self.whiten(self.centred(u if self.gains is None else u * self.gains))

    def _returned(self, u: Array) -> Array:
        """The adjoint of `measured`."""
        u = self.centred(self.whiten(u))
        return u if self.gains is None else u * self.gains

    def forward(self, x: Array) -> Array:
        x, base = x if self.scale is None else x * self.scale, self.base
        return self.measured(base.forward(x) if self.is_stack else by_rows(base.forward, x))

    def adjoint(self, u: Array) -> Array:
        u, base = self._returned(u), self.base
        back = base.adjoint(u) if self.is_stack else by_rows(base.adjoint, u)
        return back if self.scale is None else back * self.scale

    def scale_at(self, index: Array) -> Array | None:
        """That of the columns `index`, (signals, chosen), as (signals, 1, chosen or 1)."""
        is_even = self.scale is None or self.scale.shape[2] == 1
        return self.scale if self.scale is None or is_even else gather(self.scale, index)

    def columns(self, index: Array, like: Array) -> Array:
        """The columns `index`, (signals, chosen), as rows: (signals, chosen, m)."""
        columns, scale = self.base.columns(index, like), self.scale_at(index)
        return self.measured(columns if scale is None else columns * scale.mT)

    def on(self, index: Array) -> Restriction:
        """The design on the columns `index`, by products with the whole of it."""
        return Restriction(
            lambda values: self.forward(scatter(values, index, self.shape[1])),
            lambda u: gather(self.adjoint(u), index),
        )

    def restrict(self, index: Array, like: Array) -> Restriction:
        """As `on`, but in the operator's own way, which may be quicker."""
        if self.is_stack or like.shape[1] > 1:
            return self.on(index)
        inner, scale = self.base.restrict(index, like), self.scale_at(index)
        factor = 1 if scale is None else scale
        return Restriction(
            lambda values: self.measured(by_rows(inner.forward, values * factor)),
            lambda u: by_rows(inner.adjoint, self._returned(u)) * factor,
        )

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        """The entries of a stored design: (signals, blocks, rows, columns)."""
        backend, (m, n), blocks = backend_of(like), self.shape, self.base.blocks
        xp = backend.xp
        entries = backend.cast(self.base.matrices(like, columns), backend.dtype(like))
        if self.scale is not None:
            scale = xp.broadcast_to(self.scale, (self.scale.shape[0], 1, n))
            entries = entries * xp.reshape(scale, (-1, n // blocks, blocks)).mT[:, :, None, columns]
        # Column j of all blocks, side by side, is like one set of readings.
        width = entries.shape[3]
        sets = self.measured(xp.reshape(xp.permute_dims(entries, (0, 3, 1, 2)), (-1, width, m)))
        return xp.permute_dims(xp.reshape(sets, (-1, width, blocks, m // blocks)), (0, 2, 3, 1))


@dataclass(frozen=True, kw_only=True)
class ChannelDesign(Design):
    """For one signal whose channels have the matrices of `each`, whose fields it shows.

    Where there are more rows than channels, as with probes, the matrices take turns.
    """

    each: Design
    channels: int

    @classmethod
    def of(cls, each: Design, channels: int) -> "ChannelDesign":
        factors = each.gains, each.offsets, each.scale, each.whitening
        return cls(each.base, *factors, each=each, channels=channels)

    @property
    def count(self) -> int:
        return 1

    def _in_turns(self, function: Callable[[Array], Array], u: Array) -> Array:
        return unfolded(function(folded(u, self.channels)), u.shape[1])

    def forward(self, x: Array) -> Array:
        return self._in_turns(self.each.forward, x)

    def adjoint(self, u: Array) -> Array:
        return self._in_turns(self.each.adjoint, u)

    def measured(self, u: Array) -> Array:
        return self._in_turns(self.each.measured, u)

    def visible(self, u: Array) -> Array:
        return self._in_turns(self.each.visible, u)

    def whiten(self, u: Array) -> Array:
        return self._in_turns(self.each.whiten, u)

    def colour(self, u: Array) -> Array:
        return self._in_turns(self.each.colour, u)
