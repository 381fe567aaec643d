"""CuPy's routes for stacks of matrices. As there, a singular matrix raises nothing."""

import math

import numpy as np

from ._core import counts, launching

__all__ = ["eigh", "inv", "lstsq", "qr", "solve"]


def _routed(function, launches, is_slow):
    def quiet(a, *rest, **options):
        try:
            return function(a, *rest, **options)
        except np.linalg.LinAlgError:
            return function(a + np.nan, *rest, **options)

    def run(a, *rest, **options):
        is_looped = a.ndim > 2 and is_slow(a.shape[-1])
        counts["slow routes"] += is_looped
        repeats = math.prod(a.shape[:-2]) if is_looped else 1
        return launching(quiet, launches * repeats)(a, *rest, **options)

    return run


solve = _routed(np.linalg.solve, 4, lambda size: size > 256)
inv = _routed(np.linalg.inv, 4, lambda size: size > 256)
eigh = _routed(np.linalg.eigh, 2, lambda size: size > 32)
qr = _routed(np.linalg.qr, 4, lambda size: True)
lstsq = launching(np.linalg.lstsq, 10, syncs=1)
