"""A prior on dense signals: each patch, less its colours' means, is from one of a few Gaussians.

    p(patch) = max over shapes C and scales s of  N(patch; 0, s C)

The shapes start as `PatchGrid.first_shapes`, such as edges of some directions. A noisy patch picks
its likeliest pair and is Wiener-filtered; overlapping patches are then averaged. The shapes adapt
to the picture by EM. Yu, Sapiro and Mallat, "Solving inverse problems with piecewise linear
estimators: from Gaussian mixture models to structured sparsity", IEEE Trans. Image Process. 21(5),
2012.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import WORTH_COMPILING, Array, Backend
from .patch_grid import PatchGrid, of_unit_variance

_DEVIATIONS = np.array([0.001, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32])  # over the picture's range
_INERTIA = 4.0  # as many patches that say a shape is as it was at first
# Mirrored directions tie on a symmetric patch, as at a border, and all shapes on a flat one. Each
# shape costs this much more than the last, so that rounding does not choose among them.
_TIE_BREAK = 2e-3
_AT_ONCE = 2**19  # coefficients, which then stay in cache


class Statistics(NamedTuple):
    """What EM needs of the patches that stand out from the noise."""

    scatter: Array
    """Of the filtered and scaled patches, in eigenvectors: (signals, shapes * pixels, pixels)."""
    counts: Array
    """(signals, shapes * scales)."""


class Denoiser:
    """For pictures of range 1 in noise of the given `deviation`, each under its own `shapes`."""

    def __init__(
        self, grid: PatchGrid, shapes: NDArray[Any], deviation: float, backend: Backend
    ) -> None:
        self._grid = grid
        values, self._vectors = np.linalg.eigh(shapes)
        self._values, scales = np.maximum(values, 0), (_DEVIATIONS / deviation) ** 2
        self._totals = totals = self._values[:, :, None, :] * scales[:, None] + 1
        self._backend, self._deviation, self._is_seen = backend, deviation, scales > 1
        precisions = 1 / totals.reshape(len(shapes), -1, grid.size)  # for each shape and scale
        sizes = np.log(totals).sum(axis=3) + _TIE_BREAK * np.arange(shapes.shape[1])[:, None]
        colours = np.arange(grid.size)[:, None] % grid.colours == np.arange(grid.colours)
        tables = {
            "means": colours / colours.sum(axis=0),
            "colours": colours.T,
            "back": self._vectors.mT.reshape(len(shapes), -1, self._grid.size),
            "precisions": precisions,
            "by shape": 1 / totals.mT,
            "sizes": sizes.reshape(len(shapes), -1),
            "gains": 1 - precisions,
            "weights": np.tile(self._is_seen / scales, (*shapes.shape[:2],))[..., None],
            # A patch that keeps few coefficients has kept little noise, and counts for more.
            "trust": 1 / (1 + np.sum(1 - precisions, axis=2, keepdims=True)),
        }
        self._tables = {
            name: backend.upload(np.ascontiguousarray(table), "float32")
            for name, table in tables.items()
        }
        self._is_compiled = False

    def __call__(self, pictures: Array, shift: int, learn: bool) -> tuple[Array, Statistics | None]:
        """Denoise (signals, *shape), on the patches that `shift` picks."""
        backend, xp, grid = self._backend, self._backend.xp, self._grid
        self._is_compiled = backend.on_host and math.prod(grid.shape) >= WORTH_COMPILING
        is_complex = backend.is_complex(pictures)
        planes = [xp.real(pictures), xp.imag(pictures)] if is_complex else [pictures]
        padded = grid.mirrored(backend.cast(xp.stack(planes, axis=1) / self._deviation, "float32"))
        sums: list[Any] = [0, 0]
        parts: list[Statistics] = []
        for offset in grid.offsets(shift):
            found = self._filtered(grid.cut(padded, offset), parts if learn else None)
            for at, each in enumerate(found):
                sums[at] += grid.joined(each, offset)
        mean = sums[0] / sums[1] * self._deviation
        mean = backend.combine(mean[:, 0, ...], mean[:, 1, ...]) if is_complex else mean[:, 0, ...]
        return backend.cast(mean, backend.dtype(pictures)), parts[0] if learn else None

    def _filtered(self, patches: Array, parts: list[Statistics] | None) -> tuple[Array, Array]:
        """Weighted estimates of patches, (signals, planes, count, pixels), and their weights."""
        xp, (signals, _, count, pixels) = self._backend.xp, patches.shape
        step = max(1, self._backend.portion(_AT_ONCE) // self._values.size)
        spans = (slice(at, min(at + step, count)) for at in range(0, count, step))
        found = [self._wiener(patches[:, :, span, :], parts) for span in spans]
        estimates, weights = (xp.concat(each, axis=2) for each in zip(*found, strict=True))
        return estimates, xp.broadcast_to(weights, (signals, 1, count, pixels))

    def _wiener(self, patches: Array, parts: list[Statistics] | None) -> tuple[Array, Array]:
        backend, xp = self._backend, self._backend.xp
        means = patches @ self._tables["means"]
        means = means if self._grid.colours == 1 else means @ self._tables["colours"]
        coefficients = (patches - means) @ self._tables["back"].mT[:, None, ...]
        choose = self._compiled if self._is_compiled else self._chosen
        by_shape = xp.reshape(coefficients, (*patches.shape[:3], -1, self._grid.size))
        best, filtered, estimates = choose(by_shape)
        if parts is not None:
            scaled = filtered * self._looked_up("weights", best)
            chosen = backend.cast(best[..., None] == self._numbers(best, "sizes"), "float32")
            scatter = xp.mean(self._placed(best, filtered).mT @ scaled, axis=1)
            new = Statistics(scatter, xp.sum(chosen, axis=1))
            parts[:] = [Statistics(*map(xp.add, parts[0], new)) if parts else new]
        weights = self._looked_up("trust", best)
        return (estimates + means) * weights, weights

    def _looked_up(self, table: str, best: Array) -> Array:
        """Each patch's row of its own signal's table: (signals, 1, count, length)."""
        xp, values, (signals, count) = self._backend.xp, self._tables[table], best.shape
        first = xp.arange(signals, dtype=best.dtype, device=self._backend.device) * values.shape[1]
        index = xp.reshape(best + first[:, None], (-1,))
        rows = xp.take(xp.reshape(values, (-1, values.shape[2])), index, axis=0)
        return xp.reshape(rows, (signals, 1, count, -1))

    def _numbers(self, like: Array, table: str) -> Array:
        count = self._tables[table].shape[1]
        return self._backend.xp.arange(count, dtype=like.dtype, device=self._backend.device)

    def _placed(self, best: Array, filtered: Array) -> Array:
        """Coefficients among zeros for other shapes: (signals, planes, count, shapes * pixels)."""
        is_shape = best[..., None] // len(_DEVIATIONS) == self._numbers(best, "by shape")
        mask = self._backend.cast(is_shape, "float32")
        placed = mask[:, None, :, :, None] * filtered[:, :, :, None, :]
        return self._backend.xp.reshape(placed, (*filtered.shape[:3], -1))

    def _chosen(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Each patch's likeliest pair, its filtered coefficients, and its estimate in pixels."""
        xp, tables, (signals, _, count, _, _) = self._backend.xp, self._tables, coefficients.shape
        energies = xp.permute_dims(xp.mean(coefficients**2, axis=1), (0, 2, 1, 3))
        costs = xp.permute_dims(energies @ tables["by shape"], (0, 2, 1, 3))
        costs = xp.reshape(costs, (signals, count, -1))
        best = xp.argmin(costs + tables["sizes"][:, None, :], axis=2)
        is_shape = best[..., None] // len(_DEVIATIONS) == self._numbers(best, "by shape")
        own = xp.sum(self._backend.keep(coefficients, is_shape[:, None, :, :, None]), axis=3)
        filtered = own * self._looked_up("gains", best)
        return best, filtered, self._placed(best, filtered) @ tables["back"][:, None, ...]

    def _compiled(self, coefficients: Any) -> tuple[Any, Any, Any]:
        """As `_chosen`."""
        from .._kernels.inference.pictures import wiener

        signals, planes, count, _, pixels = coefficients.shape
        best = np.empty((signals, count), int)
        filtered, estimates = np.empty((2, signals, planes, count, pixels), "f4")
        tables: Any = [self._tables[name] for name in ("precisions", "sizes", "gains", "back")]
        wiener(coefficients, tables[0], tables[1], tables[2], tables[3], best, filtered, estimates)
        return best, filtered, estimates

    def learned(self, scatter: NDArray[Any], counts: NDArray[Any]) -> NDArray[np.float64]:
        """One step of EM for the shapes, from `Statistics` on the host."""
        first = self._grid.first_shapes
        counts = counts.reshape(*self._values.shape[:2], -1, 1) * self._is_seen[:, None]
        hidden = self._values * (counts / self._totals).sum(axis=2)  # the posterior variances
        scatter = scatter.reshape(self._vectors.shape) + hidden[..., None] * np.eye(self._grid.size)
        shapes = self._vectors @ scatter @ self._vectors.mT + _INERTIA * first
        is_finite = np.isfinite(shapes).all(axis=(1, 2, 3), keepdims=True)
        return np.where(is_finite, of_unit_variance(shapes), first)
