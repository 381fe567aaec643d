"""One ridge. Images in this package are indexed [column, row]."""

import math
from dataclasses import dataclass

import numpy as np

from .statistics import Floats

SHORTEST = 4
"""Columns."""
SILENT = 0.2
"""The share of their usual size below which a ridge and its background have stopped."""


def cross_section(width: float, shift: float = 0.0) -> Floats:
    """A Gaussian of that deviation, at whole rows."""
    reach = math.ceil(3.5 * width)
    return np.exp(-(((np.arange(-reach, reach + 1) - shift) / width) ** 2) / 2)


def energy(widths: Floats | float) -> Floats:
    """The sum of squares of a cross-section."""
    return math.sqrt(math.pi) * np.asarray(widths)


@dataclass(frozen=True, eq=False)
class Ridge:
    """A row, a height and a width in each of some consecutive columns.

    On a canvas, heights are in units of the noise.
    """

    start: int
    rows: Floats
    heights: Floats
    widths: Floats
    bend: float = 0.03
    """The deviation of its change of slope in one column."""
    evidence: float = 0.0
    """The log of how much more likely it makes the image."""

    @property
    def stop(self) -> int:
        return self.start + len(self.rows)

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> float:
        """The mean."""
        return float(self.widths.sum()) / max(len(self.widths), 1)

    @property
    def strengths(self) -> Floats:
        """By how many deviations it stands out in each column, under its matched filter."""
        return self.heights * np.sqrt(energy(self.widths))

    def at(self, index: Floats | slice, start: int) -> "Ridge":
        """A ridge of some of its own columns, which count from 0."""
        rows, heights, widths = self.rows[index], self.heights[index], self.widths[index]
        return Ridge(start, rows, heights, widths, self.bend, self.evidence)

    def part(self, start: int, stop: int) -> "Ridge":
        """What lies between two of the image's columns."""
        first = max(start - self.start, 0)
        return self.at(slice(first, max(stop - self.start, 0)), self.start + first)

    def under(self, image: Floats) -> Floats:
        """The pixels that it passes through."""
        rows = np.minimum(np.maximum(self.rows + 0.5, 0).astype(int), image.shape[1] - 1)
        return image[np.arange(self.start, self.stop), rows]


def joined(parts: list[Ridge]) -> Ridge:
    """One ridge from parts in consecutive columns."""
    longest, curves = (
        max(parts, key=lambda part: len(part.rows)),
        ((p.rows, p.heights, p.widths) for p in parts),
    )
    rows, heights, widths = map(np.concatenate, zip(*curves, strict=True))
    return Ridge(parts[0].start, rows, heights, widths, longest.bend, longest.evidence)
