"""Find how often a model's signals are recovered from each number of measurements."""

import argparse
import sys
from pathlib import Path

from .. import plot, simulate
from .._checks import real
from .._models.base import Model, Sparse
from .._models.paths.cemd import CEMD
from .._models.paths.generalized import GeneralizedCEMD
from .._models.sequences import Clusters, Separated
from .._models.sparse import Blocks
from .._models.tree import Tree
from .._simulate.records import FAILED
from .._simulate.trial import OPERATORS
from .._solvers.registry import NAMES
from .files import require_writable

# Each model, and the flags that give its arguments after the shape.
_MODELS: dict[str, tuple[type[Model], tuple[str, ...]]] = {
    "cemd": (CEMD, ("per_column", "budget")),
    "generalized-cemd": (GeneralizedCEMD, ("per_column", "budget", "step_costs")),
    "sparse": (Sparse, ("k",)),
    "blocks": (Blocks, ("block_shape", "blocks")),
    "tree": (Tree, ("k",)),
    "separated": (Separated, ("k", "gap")),
    "clusters": (Clusters, ("k", "clusters")),
}


def _trials(text: str) -> int | range:
    try:
        return range(*map(int, text.split(":"))) if ":" in text else int(text)
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"expected N or A:B, got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("--model", default="cemd", choices=list(_MODELS))
    add("--shape", type=int, nargs="+", default=(64, 16), metavar="SIDE", help="default: 64 16")
    add("--per-column", type=int, metavar="S", help="for paths; default: 2")
    add("--budget", type=int, metavar="B", help="for paths; default: one row for each entry")
    add("--step-costs", type=float, nargs="+", metavar="C", help="for generalized-cemd")
    add("--k", type=int, help="the nonzero entries, for sparse, tree, separated and clusters")
    add("--block-shape", type=int, nargs="+", metavar="SIDE", help="for blocks")
    add("--blocks", type=int, metavar="N", help="for blocks")
    add("--gap", type=int, help="for separated")
    add("--clusters", type=int, metavar="N", help="for clusters")
    add("--measurements", type=int, nargs="+", metavar="M", help="default: 1.5k to 4k")
    add("--solvers", nargs="+", default=["auto"], choices=NAMES)
    add("--operator", default="gaussian", choices=OPERATORS)
    add("--snr-db", type=float, nargs="+", help="default: no noise")
    add(
        "--trials", type=_trials, default=100, metavar="N|A:B", help="N, or the shard from A to B-1"
    )
    add(
        "--threshold", type=float, help="the largest error of a success; default: 0.05, or by noise"
    )
    add("--workers", type=int, metavar="N", help="default: one for each core or GPU")
    add("--seed", type=int, default=0)
    add("--backend", choices=("numpy", "cupy", "auto"))
    add("--store", type=Path, metavar="FILE.db", help="keep finished trials, and resume from them")
    add("--csv", type=Path, metavar="OUT.csv", help="write every trial")
    add("--plot", type=Path, metavar="OUT.png", help="draw the success rates")


def _model(args: argparse.Namespace) -> Model:
    kind, names = _MODELS[args.model]
    given = {name: getattr(args, name) for _, own in _MODELS.values() for name in own}
    given = {name: value for name, value in given.items() if value is not None}
    if "budget" in names:
        given.setdefault("budget", given.setdefault("per_column", 2) * args.shape[-1])
    for name in sorted(set(names) ^ set(given)):
        verb = "needs" if name in names else "does not take"
        raise ValueError(f"--model {args.model} {verb} --{name.replace('_', '-')}")
    return kind(args.shape, **given)  # type: ignore[call-arg]


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    require_writable("--csv", args.csv)
    require_writable("--plot", args.plot)
    model, threshold = _model(args), args.threshold and real("--threshold", args.threshold, least=0)
    sizes = args.measurements or [round(ratio * model.k) for ratio in (1.5, 2, 2.5, 3, 4)]
    names = ("operator", "snr_db", "trials", "seed", "store", "backend", "workers")
    options = {name: getattr(args, name) for name in names}
    result = simulate.sweep(model, sizes, args.solvers, progress=sys.stderr.isatty(), **options)
    if args.csv:  # first, as a closed pipe ends the command
        result.to_csv(args.csv)
    if all(record["status"].startswith(FAILED) for record in result.records):
        raise ValueError("every trial raised, so there are no rates")
    if args.plot:
        plot.phase_transition(result, threshold).savefig(args.plot, dpi=110)
    print(
        f"{model}\n{'solver':<16}{'m':>7}{'snr_db':>8}{'success':>9}  {'95% interval':<14}threshold"
    )
    for row in result.success_rates(threshold):
        snr_db = "-" if row["snr_db"] is None else f"{row['snr_db']:g}"
        interval = f"{row['low']:.0%} to {row['high']:.0%}"
        faults = f"  (without {row['faults']} faults of the machine)" if row["faults"] else ""
        start = f"{row['solver']:<16}{row['m']:>7}{snr_db:>8}{row['rate']:>9.0%}"
        print(f"{start}  {interval:<14}{row['threshold']:.3g}{faults}")
