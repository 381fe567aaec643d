"""Measure a 2-D array, and recover it with CEMD and with plain sparsity."""

import argparse
import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, operators, plot
from .._backend import as_numbers
from .._models.base import Sparse
from .._models.paths.cemd import CEMD
from .._operators.measure import measure
from .._recovery.api import recover
from .._recovery.selection import select_cemd
from .output import require_writable

_GENERATED = CEMD((128, 64), per_column=4, budget=256)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE.npy", help="default: a generated array")
    add("--per-column", type=int, metavar="S", help="paths; by default chosen from the data")
    add("--budget", type=int, metavar="B", help="rows that all paths together may move")
    add("--measurements", type=int, metavar="M", help="default: 3k for a file, else 2.25k")
    add("--plot", type=Path, metavar="OUT.png", help="draw the truth and both recoveries")


def _load(path: Path) -> NDArray[Any]:
    try:
        with path.open("rb") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:  # NumPy lets its header parser's errors through
        cause = (
            "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        )
        raise ValueError(f"cannot read {path}: {cause}; numpy.save an array of numbers") from None
    x = np.asarray(as_numbers(str(path), array)[0])
    if x.ndim != 2:
        raise ValueError(f"{path} must hold a 2-D array, got shape {x.shape}")
    if not x.any():
        raise ValueError(f"{path} is all zeros, so there is nothing to recover")
    return x / np.abs(x).max()


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    if (args.per_column is None) != (args.budget is None):
        raise ValueError("give --per-column and --budget together, or neither")
    require_writable("--plot", args.plot)
    x = None if args.file is None else _load(args.file)
    model = None if args.file else _GENERATED
    if args.per_column is not None:
        model = CEMD(_GENERATED.shape if x is None else x.shape, args.per_column, args.budget)
    if x is None:
        x = (model or _GENERATED).sample(rng=0)

    if args.measurements is None:
        model = model or CEMD.from_signal(x)
        m = min(x.size, 3 * model.k if args.file else math.ceil(2.25 * model.k))
    else:
        m = _checks.whole("--measurements", args.measurements, 2, x.size, "the array's size")
    A = operators.random_dct(m, x.size, rng=1)
    y = measure(A, x)
    model = model or select_cemd(A, y, (x.shape[0], x.shape[1]))
    print(f"{m} measurements of {x.size} entries ({m / x.size:.1%}), in {model}")

    results, holdout = {}, 0.1 if m >= 300 else None
    for name, each in (("CEMD", model), ("plain sparsity", Sparse(x.shape, model.k))):
        start = time.perf_counter()
        result = results[name] = recover(A, y, each, holdout=holdout)
        seconds, error = (
            time.perf_counter() - start,
            np.linalg.norm(result.x - x) / np.linalg.norm(x),
        )
        estimate = f"   estimated {result.estimated_error:<8.3g}" if holdout else ""
        print(f"{name:<15} error {error:<8.3g}{estimate} {seconds:6.2f} s")
    if holdout:
        print(
            "Both keep a tenth of the measurements back, to estimate their error without the truth."
        )
    if args.plot:
        plot.recovery(results, truth=x).savefig(args.plot, dpi=110)
        print(f"Wrote {args.plot}")
