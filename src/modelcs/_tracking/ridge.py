"""One ridge. Images in this package are indexed [column, row]."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.ridges import shape as ridge_shape
from .._kernels.ridges.fit import HEIGHTS, MEASURED, PRECISIONS, ROWS, SHORTEST, WIDTHS
from .robust import Floats


def reach(width: float) -> int:
    """The rows on each side of its centre within which a ridge is measured."""
    return math.ceil(ridge_shape.REACH * width)


@dataclass(frozen=True, eq=False, slots=True)
class Ridge:
    """A Gaussian cross-section in each of some consecutive columns."""

    start: int
    curves: Floats
    """(5, columns): `rows`, `heights`, `widths`, `measured`, and the precisions of that."""

    @classmethod
    def guessed(
        cls, start: int, rows: Floats, heights: Floats | float, widths: Floats | float
    ) -> "Ridge":
        """One that has not been measured."""
        curves = np.zeros((PRECISIONS + 1, len(rows)))
        curves[ROWS] = curves[MEASURED] = rows
        curves[HEIGHTS], curves[WIDTHS] = heights, widths
        return cls(start, curves)

    @property
    def rows(self) -> Floats:
        return self.curves[ROWS]

    @property
    def heights(self) -> Floats:
        return self.curves[HEIGHTS]

    @property
    def widths(self) -> Floats:
        return self.curves[WIDTHS]

    @property
    def measured(self) -> Floats:
        """The row that each column shows by itself."""
        return self.curves[MEASURED]

    def __len__(self) -> int:
        return self.curves.shape[1]

    @property
    def stop(self) -> int:
        return self.start + len(self)

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> float:
        """The mean."""
        return float(self.widths.sum()) / max(len(self), 1)

    def part(self, start: int, stop: int) -> "Ridge":
        """What lies between two of the image's columns."""
        first = max(start - self.start, 0)
        curves = self.curves[:, first : max(stop - self.start, 0)]
        return Ridge(self.start + first, curves.copy())

    def parts(self, is_kept: Floats) -> list["Ridge"]:
        """The runs of the columns that are kept, where they are long enough."""
        padded = np.concatenate(([False], is_kept, [False]))
        edges = (np.flatnonzero(padded[1:] != padded[:-1]) + self.start).tolist()
        runs = zip(edges[::2], edges[1::2], strict=True)
        return [self.part(start, stop) for start, stop in runs if stop - start >= SHORTEST]

    def under(self, image: Floats) -> Floats:
        """The pixels that it passes through."""
        return ridge_shape.under(image[self.columns], self.rows)

    def strip(self, image: Floats, less: Floats, reach: int) -> Floats:
        """One image `less` another within so many rows of it, (columns, rows); NaN beyond them."""
        return ridge_shape.strip(image[self.columns], less[self.columns], self.rows, reach)

    def draw(self, image: Floats, factor: float = 1.0) -> None:
        """Add it to an image, times a factor."""
        ridge_shape.draw(image[self.columns], self.rows, factor * self.heights, self.widths)


def without_blinks(is_lit: Floats) -> Floats:
    """With the gaps of one or two columns filled."""
    found = is_lit.copy()
    for gap in (1, 2):
        is_gap = is_lit[: -gap - 1] & is_lit[gap + 1 :]
        for column in range(1, gap + 1):
            found[column : column + len(is_gap)] |= is_gap
    return found


def joined(parts: list[Ridge]) -> Ridge:
    """One ridge from parts in consecutive columns."""
    curves = np.concatenate([part.curves for part in parts], axis=1)
    return Ridge(parts[0].start, curves)
