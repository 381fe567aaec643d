"""The demo of `recover`: CEMD against plain sparsity."""

import argparse
import dataclasses
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks, operators, plot
from .._models.base import Sparse
from .._models.paths.cemd import CEMD
from .._recovery.api import recover
from .._recovery.measure import measure
from .._recovery.result import Result
from .._recovery.selection import select_cemd
from .._resources import without_loading
from .files import load

_GENERATED = CEMD((128, 64), per_column=4, budget=256)


def _unstructured(A: Any, y: Any, model: CEMD, holdout: float | None) -> Result:
    """Even with `Sparse` the solver learns from an entry's neighbours, so shuffle them away."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import aslinearoperator

    order = np.random.default_rng(0).permutation(model.size)
    unshuffle = aslinearoperator(eye_array(model.size, format="csr")[order])
    result = recover(A @ unshuffle, y, Sparse((model.size,), model.k), holdout=holdout)
    return dataclasses.replace(result, x=result.x[order].reshape(model.shape))


def run(args: argparse.Namespace) -> Callable[[], Any]:
    """Print how it went, and return what draws it."""
    if (args.per_column is None) != (args.budget is None):
        raise ValueError("give --per-column and --budget together, or neither")
    x = None if args.file is None else load(args.file, 2)
    model = None if args.file else _GENERATED
    if args.per_column is not None:
        model = CEMD(_GENERATED.shape if x is None else x.shape, args.per_column, args.budget)
    x = (model or _GENERATED).sample(rng=0) if x is None else x / np.abs(x).max()

    if args.measurements is None:
        model = model or CEMD.from_signal(x)
        m = min(x.size, 3 * model.k if args.file else math.ceil(2.25 * model.k))
    else:
        m = _checks.whole("--measurements", args.measurements, 2, x.size, "the array's size")
    A = operators.random_dct(m, x.size, rng=1)
    y = measure(A, x)
    model = model or select_cemd(A, y, (x.shape[0], x.shape[1]))
    print(f"{m} measurements of {x.size} entries ({m / x.size:.1%}), in {model}")
    print("CEMD is the Constrained Earth Mover's Distance model: a few paths that move little.")
    print("The first run compiles for some seconds, which the times leave out.", flush=True)

    results, holdout = {}, 0.1 if m >= 300 else None
    solvers: dict[str, Callable[..., Result]] = {"CEMD": recover, "plain sparsity": _unstructured}
    for name, solve in solvers.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            result, seconds = without_loading(partial(solve, A, y, model, holdout=holdout))
        results[name] = result
        error = np.linalg.norm(result.x - x) / np.linalg.norm(x)
        estimate = f"   estimated {result.estimated_error:<8.3g}" if holdout else ""
        print(f"{name:<15} error {error:<8.3g}{estimate} {seconds:6.2f} s")
        for warning in dict.fromkeys(str(each.message) for each in caught):
            print(f"{'':<15} it warns: {warning}")
    if holdout:
        print(
            "Both keep a tenth of the measurements back, to estimate their error without the truth."
        )
    return lambda: plot.recovery(results, truth=x)
