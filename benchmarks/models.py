"""Each model against plain sparsity, and the cost of its projection."""

import numpy as np
import pywt
import pywt.data

import modelcs as mc
from tests.problems import error

from .common import in_new_process, main, noisy_sample, seconds


def measurements() -> None:
    """m / k for 90% success in 20 trials, with HTP and a random DCT"""
    for model in (
        mc.CEMD((128, 16), 4, 64),
        mc.GeneralizedCEMD((128, 16), 4, 40, [0, 1, 1.4, 1.7, 2]),
        mc.Blocks((256, 8), (1, 8), 8),
        mc.Tree(2048, 64),
        mc.Separated(2048, 64, 28),
        mc.Clusters(2048, 64, 4),
    ):
        options = {
            "operator": "random_dct",
            "signal": model.sample,
            "trials": 20,
            "progress": False,
        }
        ours, plain = (
            mc.simulate.required_measurements(each, "htp", **options) / model.k
            for each in (model, mc.Sparse(model.shape, model.k))
        )
        print(f"  {model}: {ours:.2f}, Sparse {plain:.2f}", flush=True)


def photograph() -> None:
    """HTP's relative error on the Haar coefficients of PyWavelets' camera, at 128 x 128"""
    image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3))
    x = pywt.coeffs_to_array(pywt.wavedec2(image - image.mean(), "haar", "periodization"))[0]
    for m in (1200, 1600, 2400, 3200):
        errors = []
        for model in (mc.Tree(x.shape, m // 4), mc.Sparse(x.shape, m // 4)):
            options = {"operator": "random_dct", "signal": lambda _: x, "progress": False}
            sweep = mc.simulate.sweep(model, m, "htp", trials=4, **options)
            errors.append(np.median([record["error"] for record in sweep.records]))
        floor = error(model.project(x).x, x)
        print(f"  m = {m} = 4k: Tree {errors[0]:.3f}, Sparse {errors[1]:.3f}, best k {floor:.3f}")


def projections() -> None:
    """n = 65,536 and k = 1,024: the second projection of a process, and its peak memory"""
    for model in (
        "Sparse(65536, 1024)",
        "Blocks((256, 256), (4, 4), 64)",
        "Tree(65536, 1024)",
        "Tree((256, 256), 1024)",
        "Separated(65536, 1024, 16)",
        "Clusters(65536, 1024, 10)",
        "CEMD((256, 256), 4, 1024)",
        "GeneralizedCEMD((256, 256), 4, 600, [0, 1, 1.4, 1.7, 2])",
    ):
        setup = (
            f"model = mc.{model}; x = noisy_sample(model); work = lambda: model.project(x); work()"
        )
        took, peak = in_new_process(setup)
        print(f"  {model}: {1e3 * took:.0f} ms, {peak:.2f} GiB", flush=True)


def large_tree() -> None:
    """Seconds for the exact projection and for the oracle, on a million nodes at k = 35,000."""
    x = noisy_sample(model := mc.Tree((1024, 1024), 35_000))
    print(f"  {seconds(model.project, x):.2f} and {seconds(model.head_oracle(), x):.2f}")


if __name__ == "__main__":
    main(measurements, photograph, projections, large_tree)
