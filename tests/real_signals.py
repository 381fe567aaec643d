"""The real signals of docs/performance.md, which are not part of the repository."""

import os
from pathlib import Path

import numpy as np

# per_column, budget, and the relative error to reach at m = 2k
SIGNALS = {
    "marmousi2_reflectivity": (8, 300, 0.35),
    "humpback_stft": (3, 80, 0.48),
    "robin_stft": (4, 300, 0.38),
    "gpr_profile": (12, 500, 0.25),
}


def load(name):
    """The array, or for a name in .npz the arrays, or None if the file is absent."""
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("MODELCS_DATA", default), name if "." in name else f"{name}.npy")
    return np.load(path) if path.exists() else None
