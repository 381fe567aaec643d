"""Run one job, on generated data or on your array, and say how it went."""

import argparse
from pathlib import Path

from . import demo_recover, demo_sections, demo_track
from .files import require_writable

# Each prints its findings, and returns a function that draws them.
_JOBS = {
    "recover": demo_recover.run,
    "interpolate": demo_sections.fill,
    "denoise": demo_sections.clean,
    "deconvolve": demo_sections.sharpen,
    "track": demo_track.run,
}
_OWN_FLAGS = {"recover": ("per_column", "budget", "measurements"), "deconvolve": ("wavelet",)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE.npy", help="default: a generated array")
    add("--job", choices=_JOBS, default="recover", help="default: recover")
    add("--plot", type=Path, metavar="OUT.png", help="draw the data and the result")
    about = "measures a 2-D array, and recovers it with CEMD and with plain sparsity"
    add = parser.add_argument_group("recover", about).add_argument
    add("--per-column", type=int, metavar="S", help="paths; by default chosen from the data")
    add("--budget", type=int, metavar="B", help="rows that all paths together may move")
    add("--measurements", type=int, metavar="M", help="default: 3k for a file, else 2.25k")
    about = "fills NaN and constant traces; if there are none, it hides half of the traces"
    parser.add_argument_group("interpolate", about)
    parser.add_argument_group("denoise", "removes what does not continue from trace to trace")
    add = parser.add_argument_group("deconvolve", "finds a section's reflectors").add_argument
    add("--wavelet", type=Path, metavar="W.npy", help="default: estimated from the data")
    parser.add_argument_group("track", "follows an image's bright ridges")


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    for job, flags in _OWN_FLAGS.items():
        for flag in flags:
            if job != args.job and getattr(args, flag) is not None:
                raise ValueError(f"--{flag.replace('_', '-')} needs --job {job}")
    require_writable("--plot", args.plot)
    draw = _JOBS[args.job](args)
    if args.plot:
        draw().savefig(args.plot, dpi=110)
        print(f"Wrote {args.plot}")
