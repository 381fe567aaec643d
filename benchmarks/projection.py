"""The speed of the CEMD projection."""

import time

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

import modelcs as mc

from .common import main, noisy_sample, seconds

PRICE, UNIT = 0.09, 10**6  # near the price at which these projections end


def or_tools(x: np.ndarray, paths: int, network: str) -> float:
    """The seconds that OR-Tools takes for one flow, without building the network."""
    (h, w), n = x.shape, x.size
    gains, step = (x.T.ravel() ** 2 * UNIT).astype(int), int(PRICE * UNIT)
    entry, rows = np.arange(n), np.arange(h)
    if network == "paper":  # each entry has an in-node and an out-node, joined to the next column
        j, a, b = np.indices((w - 1, h, h)).reshape(3, -1)
        arcs = [
            (entry, entry + n, 1, -gains),
            (n + j * h + a, (j + 1) * h + b, 1, step * abs(a - b)),
        ]
        last, source = 2 * n - h + rows, 2 * n
    else:
        upper = entry[h:][entry[h:] % h < h - 1]
        arcs = [(entry, entry + h, 1, -gains)]
        arcs += [(upper, upper + 1, paths, step), (upper + 1, upper, paths, step)]
        last, source = n + rows, n + h
    flow = SimpleMinCostFlow()
    for arc in [*arcs, (source, rows, 1, 0), (last, source + 1, 1, 0)]:
        flow.add_arcs_with_capacity_and_unit_cost(*map(np.array, np.broadcast_arrays(*arc)))
    flow.set_node_supply(source, paths)
    flow.set_node_supply(source + 1, -paths)
    start = time.perf_counter()
    assert flow.solve() == flow.OPTIMAL
    return time.perf_counter() - start


def project(model: mc.CEMD) -> float:
    """The median time over five signals."""
    signals = [noisy_sample(model, seed) for seed in range(5)]
    held = min(np.sum(each.x**2) / each.bound for each in map(model.project, signals))
    took = float(np.median([seconds(model.project, x) for x in signals]))
    print(f"  {model}: {1e3 * took:.1f} ms, holding at least {held:.2%} of its bound")
    return took


def against_or_tools() -> None:
    """a whole projection against a single flow"""
    for model, network in (
        (mc.CEMD((128, 64), 4, 256), "paper"),
        (mc.CEMD((256, 128), 8, 1024), "grid"),
    ):
        ours = project(model)
        peer = np.median(
            [or_tools(noisy_sample(model, i), model.per_column, network) for i in range(3)]
        )
        print(
            f"    OR-Tools on the {network} network: {peer:.2f} s, {peer / ours:.0f} times as long"
        )
    print(f"    {project(mc.CEMD((1024, 512), 16, 8192)) / ours:.1f} times as long as the last")


def scaling() -> None:
    """time against n, at s = 8 and one row of movement for each entry"""
    models = [
        mc.CEMD((h, w), 8, 8 * w)
        for h, w in ((128, 64), (256, 128), (512, 256), (512, 1024), (1024, 1024))
    ]
    slope = np.polyfit(np.log([m.size for m in models]), np.log([project(m) for m in models]), 1)[0]
    print(f"  fitted exponent {slope:.2f}")


def warm() -> None:
    """the oracle calls in the second half of an HTP run, against `project` on the same inputs"""
    model = mc.CEMD((256, 128), 8, 1024)
    choose, calls = mc.CEMD._choose, []

    def recorded(self: mc.CEMD, weights: np.ndarray, memory: dict) -> np.ndarray:
        calls.append((weights, dict(memory)))
        return choose(self, weights, memory)

    for snr_db in (20, 30, None):
        late, mc.CEMD._choose = [], recorded
        for seed in range(3):
            calls.clear()
            A = mc.operators.random_dct(3 * model.k, model.size, seed)
            mc.recover(A, mc.measure(A, model.sample(seed), snr_db, seed), model, "htp")
            late += calls[len(calls) // 2 :]
        mc.CEMD._choose = choose
        hot = sum(seconds(lambda w=w, m=m: choose(model, w, dict(m))) for w, m in late)
        same = sum(seconds(lambda w=w: choose(model, w, {})) for w, _ in late)
        cold = sum(seconds(model._best, w) for w, _ in late)
        print(
            f"  SNR {snr_db}: {1e3 * hot / len(late):.1f} ms a call; {cold / hot:.1f} times faster "
            f"than project, {same / hot:.1f} times faster than the same call without its memory"
        )


def exact() -> None:
    """how large an array `exact=True` closes in a minute"""
    for h, w, s in ((128, 64, 4), (256, 128, 8), (512, 256, 8), (1024, 512, 16), (1024, 1024, 16)):
        model, start = mc.CEMD((h, w), s, s * w), time.perf_counter()
        found = model.project(noisy_sample(model), exact=True, time_limit=60)
        gap = 1 - np.sum(found.x**2) / found.bound
        print(f"  {model}: {time.perf_counter() - start:.1f} s, gap {gap:.0e}", flush=True)


if __name__ == "__main__":
    main(against_or_tools, scaling, warm, exact)
