"""A GPU against the CPU."""

import time

import numpy as np

import modelcs as mc

from .common import main


def split() -> None:
    """seconds in all, and in products, oracles and transfers; a batch's lanes overlap"""
    small, large = mc.CEMD((128, 64), 4, 256), mc.CEMD((1024, 1024), 8, 8192)
    dense = mc.operators.gaussian(4 * small.k, small.size, 0)
    for label, model, A, count in (
        ("dense", small, dense, 1),
        ("dense, 64 signals", small, dense, 64),
        ("DCT, a million unknowns", large, mc.operators.random_dct(28672, large.size, 0), 1),
    ):
        Y = A @ np.stack([model.sample(seed + 9).ravel() for seed in range(count)], axis=1)
        for backend in ("numpy", "cupy"):
            try:
                mc.recover_batch(A, Y, model, backend=backend, max_iter=2)
            except RuntimeError as error:
                print(f"  {label}, {backend}: not measured. {error}")
                continue
            start = time.perf_counter()
            results = mc.recover_batch(A, Y, model, backend=backend)
            parts = (
                f"{key} {sum(r.timings[key] for r in results):.3f}" for key in results[0].timings
            )
            print(f"  {label}, {backend}: {time.perf_counter() - start:.3f};", ", ".join(parts))


if __name__ == "__main__":
    main(split)
