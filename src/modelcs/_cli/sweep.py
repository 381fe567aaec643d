"""Find how often CEMD signals are recovered from each number of measurements."""

import argparse
from pathlib import Path

from .. import plot, simulate
from .._models.paths.cemd import CEMD
from .._simulate.trial import OPERATORS
from .._solvers.registry import NAMES
from .files import require_writable


def _trials(text: str) -> int | range:
    try:
        return range(*map(int, text.split(":"))) if ":" in text else int(text)
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"expected N or A:B, got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("--shape", type=int, nargs=2, default=(64, 16), metavar=("ROWS", "COLUMNS"))
    add("--per-column", type=int, default=2, metavar="S")
    add("--budget", type=int, metavar="B", help="default: one row for each entry")
    add("--measurements", type=int, nargs="+", metavar="M", help="default: 1.5k to 4k")
    add("--solvers", nargs="+", default=["auto"], choices=NAMES)
    add("--operator", default="gaussian", choices=OPERATORS)
    add("--snr-db", type=float, nargs="+", help="default: no noise")
    add(
        "--trials", type=_trials, default=100, metavar="N|A:B", help="N, or the shard from A to B-1"
    )
    add("--workers", type=int, metavar="N", help="default: one for each core or GPU")
    add("--seed", type=int, default=0)
    add("--backend", choices=("numpy", "cupy", "auto"))
    add("--store", type=Path, metavar="FILE.db", help="keep finished trials, and resume from them")
    add("--csv", type=Path, metavar="OUT.csv", help="write every trial")
    add("--plot", type=Path, metavar="OUT.png", help="draw the success rates")


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    require_writable("--csv", args.csv)
    require_writable("--plot", args.plot)
    budget = args.per_column * args.shape[1] if args.budget is None else args.budget
    model = CEMD(args.shape, args.per_column, budget)
    sizes = args.measurements or [round(ratio * model.k) for ratio in (1.5, 2, 2.5, 3, 4)]
    names = ("operator", "snr_db", "trials", "seed", "store", "backend", "workers")
    result = simulate.sweep(
        model, sizes, args.solvers, **{name: getattr(args, name) for name in names}
    )
    if args.csv:  # first, as a closed pipe ends the command
        result.to_csv(args.csv)
    if args.plot:
        plot.phase_transition(result).savefig(args.plot, dpi=110)
    print(f"{model}\n{'solver':<16}{'m':>7}{'snr_db':>8}{'success':>9}  95% interval")
    for row in result.success_rates():
        snr_db = "-" if row["snr_db"] is None else f"{row['snr_db']:g}"
        interval = f"{row['low']:.0%} to {row['high']:.0%}"
        interval += f"  (without {row['faults']} faults of the machine)" if row["faults"] else ""
        print(f"{row['solver']:<16}{row['m']:>7}{snr_db:>8}{row['rate']:>9.0%}  {interval}")
