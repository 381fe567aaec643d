"""Today's errors, successes and times beside those of a release, on `benchmarks.families`.

    python -m benchmarks.released [WORD ...]          against the frozen errors
    python -m benchmarks.released --times [WORD ...]  the release is run too, from git's history
    python -m benchmarks.released --freeze            writes the release's errors again

Words pick the families whose names hold them all. A family's error is the geometric mean over its
seeds, where all errors below `EXACT` count as that. The two are timed minutes apart, so a ratio of
times needs an idle machine, and is best taken for a few families at once.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

import modelcs as mc
from modelcs._resources import core_share, cores
from tests.problems import error

from .families import families

RELEASE = "1558d05"
FROZEN = Path(__file__).with_name("released.jsonl")
EXACT = 1e-5
MARGIN = 1.05

Row = dict[str, Any]


def run(name: str, repeats: int = 1) -> Row:
    """One family's error, success and best time for each seed, on one core."""
    family, row = families()[name], {"family": name, "errors": [], "successes": [], "seconds": []}
    for seed in range(family.seeds):
        A, y, x, options = family.draw(np.random.default_rng(seed))
        solve, times = mc.recover_batch if options.get("joint") else mc.recover, []
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1), core_share(1):
            for _ in range(repeats):
                start, found = time.perf_counter(), solve(A, y, **options)
                times.append(time.perf_counter() - start)
        results = found if isinstance(found, list) else [found]
        estimate = np.reshape([result.x for result in results], x.shape)
        row["errors"].append(float(f"{error(estimate, x):.4g}"))
        row["successes"].append(int(results[0].success))
        row["seconds"].append(min(times))
    return row


def run_release(names: list[str], repeats: int) -> list[Row]:
    """`run` in processes that import the release."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        code = (
            "import json, sys; from benchmarks.released import run_all\n"
            "print(json.dumps(run_all(*json.load(sys.stdin))))"
        )
        environment = os.environ | {"PYTHONPATH": f"{folder}/src"}
        command, given = [sys.executable, "-c", code], json.dumps([names, repeats])
        return json.loads(subprocess.check_output(command, input=given, env=environment, text=True))


def run_all(names: list[str], repeats: int) -> list[Row]:
    """`run` for each family, with a process for each core."""
    with ProcessPoolExecutor(cores()) as pool:
        return list(pool.map(run, names, [repeats] * len(names)))


def compare(now: list[Row], then: dict[str, Row]) -> None:
    """Print each family's ratios, and mark those whose error is beyond the margin."""
    table = []
    print(f"{'':72} error  over release  successes  wrong ones  time over release")
    for row in now:
        pair = row, then[row["family"]]
        errors = np.maximum([each["errors"] for each in pair], EXACT)
        ours, theirs = np.exp(np.log(errors).mean(axis=1))
        successes = np.array([each["successes"] for each in pair], bool)
        wrong = successes & (errors > np.maximum(0.1, 3 * errors.min(axis=0)))
        slowdown = np.sum(row["seconds"]) / np.sum(pair[1].get("seconds", np.nan))
        table.append([ours / theirs, slowdown, *successes.sum(axis=1), *wrong.sum(axis=1)])
        print(
            "{:70.70} {:7.2g} {:8.3f} {} {:5} {:3} {:7} {:3} {:10.2f}".format(
                row["family"], ours, ours / theirs, " !"[int(ours > MARGIN * theirs)],
                *table[-1][2:], slowdown,
            )
        )  # fmt: skip
    ratios, slowdowns, *counts = np.transpose(table)
    print(
        f"{len(now)} families: the error is {np.exp(np.log(ratios).mean()):.3f} times the "
        f"release's, and over {MARGIN} times in {np.sum(ratios > MARGIN)}; the time is "
        f"{np.exp(np.log(slowdowns).mean()):.2f} times."
    )
    print("Successes: {:.0f} and {:.0f}; wrong: {:.0f} and {:.0f}".format(*np.sum(counts, axis=1)))


def main() -> None:
    """Do as the command line says."""
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--times", action="store_true")
    parser.add_argument("--freeze", action="store_true")
    given = parser.parse_args()
    names = [name for name in families() if all(word in name for word in given.words)]
    if given.freeze:
        rows = run_release(list(families()), 1)
        kept = ({key: row[key] for key in row if key != "seconds"} for row in rows)
        FROZEN.write_text("".join(f"{json.dumps(row, separators=(',', ':'))}\n" for row in kept))
        return
    repeats = 2 if given.times else 1  # the first call may compile
    rows = (
        run_release(names, 2) if given.times else map(json.loads, FROZEN.read_text().splitlines())
    )
    compare(run_all(names, repeats), {row["family"]: row for row in rows})


if __name__ == "__main__":
    main()
