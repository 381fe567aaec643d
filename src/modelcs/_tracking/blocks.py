"""Long images are tracked in overlapping blocks of columns, whose ridges are then joined."""

import itertools
from dataclasses import replace

import numpy as np

from .._backend import HOST, in_chunks
from . import pixels
from .canvas import Ridge
from .links import chains, joined
from .plan import find
from .statistics import Floats

_BLOCK, _MARGIN = 512, 40  # columns
_RANGE = 1e-4  # of the brightest pixel; anything fainter is rounding or leakage
_DITHER = 0.5  # of a speck


def ridges_of(
    image: Floats, scale: str, width: float | None, max_slope: float | None, progress: bool
) -> tuple[list[Ridge], float]:
    """The ridges of an image with some finite pixels, and the unit of their heights."""
    is_finite = np.isfinite(image)
    low = float(image.min(where=is_finite, initial=np.inf))
    high = float(image.max(where=is_finite, initial=-np.inf))
    if low == high or image.shape[1] < 3:
        return [], 1.0

    def finite(part: Floats) -> Floats:
        return np.where(np.isfinite(part), part, np.nan).astype(float, order="C")

    some = finite(pixels.sample(image))
    in_db = scale == "db" or (scale == "auto" and pixels.looks_like_decibels(some))
    unit = np.power(10, high / 20) if in_db else max(high, -low)

    def linear(part: Floats) -> Floats:
        return 10 ** ((part - high) / 20) if in_db else part / unit

    some = linear(some)
    # Robust statistics take every speck for an outlier, unless a little noise lies between them.
    dither = _DITHER * pixels.grain(some)

    def dithered(part: Floats, seed: int) -> Floats:
        return part + np.random.default_rng(seed).normal(0, dither, part.shape) if dither else part

    some = dithered(some, 0)
    guess, floor = width or pixels.likely_width(some), _RANGE * pixels.brightest(some)

    def block(span: tuple[int, int]) -> list[Ridge]:
        first = max(span[0] - _MARGIN, 0)
        part = dithered(linear(finite(image[first : span[1] + _MARGIN])), first)
        found = find(part, guess, width is not None, max_slope, floor)
        found = [replace(ridge, start=ridge.start + first) for ridge in found]
        return [ridge for ridge in found if ridge.start < span[1] and ridge.stop > span[0]]

    borders = np.linspace(0, len(image), 1 + -(-len(image) // _BLOCK)).astype(int).tolist()
    found = in_chunks(block, list(itertools.pairwise(borders)), HOST, "tracking", progress)
    return _stitched(found, borders), float(unit)


def _distance(left: Ridge, right: Ridge, border: int) -> float:
    """The mean distance of two blocks' ridges around their border, in widths."""
    start = max(left.start, right.start, border - _MARGIN // 2)
    stop = min(left.stop, right.stop, border + _MARGIN // 2)
    if not start < border < stop:
        return np.inf
    apart = np.abs(left.part(start, stop).rows - right.part(start, stop).rows)
    return float(apart.mean()) / max(left.width, 1)


def _stitched(blocks: list[list[Ridge]], borders: list[int]) -> list[Ridge]:
    tracks = [[ridge.part(0, borders[1])] for ridge in blocks[0]]
    ends = list(tracks)
    for (before, after), (border, stop) in zip(
        itertools.pairwise(blocks), itertools.pairwise(borders[1:]), strict=True
    ):
        old, costs = len(before), np.full((len(before) + len(after),) * 2, np.inf)
        crossing = [at for at, ridge in enumerate(before) if ridge.stop > border]
        for a, b in itertools.product(crossing, range(len(after))):
            costs[a, old + b] = _distance(before[a], after[b], border)
        continued = {chain[1] - old: ends[chain[0]] for chain in chains(costs, 1.5) if chain[1:]}
        ends = [continued.get(at, []) for at in range(len(after))]
        tracks += [parts for parts in ends if not parts]
        for parts, ridge in zip(ends, after, strict=True):
            parts.append(ridge.part(border, stop))
    return [ridge for ridge in map(joined, tracks) if len(ridge.rows) >= 4]
