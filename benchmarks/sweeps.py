"""How a sweep uses cores and memory."""

import os
import tracemalloc

import modelcs as mc

from .common import main, seconds


def cores() -> None:
    """the default executor on two cores against one, starting its worker included"""
    model, allowed, times = mc.CEMD((64, 32), 3, 96), sorted(os.sched_getaffinity(0)), []
    mc.simulate.sweep(model, 200, trials=2, progress=False)
    for count in (1, 2):
        os.sched_setaffinity(0, allowed[:count])
        grid = (model, [240, 290, 340], "htp")
        times.append(seconds(mc.simulate.sweep, *grid, trials=160, progress=False, repeats=1))
    os.sched_setaffinity(0, allowed)
    print(f"  {times[0]:.1f} s on one, {times[1]:.1f} s on two: {times[0] / times[1]:.2f} times")


def memory() -> None:
    """the peak of Python's allocations, less what the returned records hold"""
    for trials in (10, 1_000, 10_000):  # the first loads what is needed
        tracemalloc.start()
        result = mc.simulate.sweep(mc.Sparse(32, 1), 16, "htp", trials=trials, progress=False)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"  {len(result.records)} trials: {(peak - kept) / 1e6:.2f} MB")


if __name__ == "__main__":
    main(cores, memory)
