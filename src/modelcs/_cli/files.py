"""Reading a command's arrays, and checking before any long work that its output can be written."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import as_numbers
from ..plot._library import pyplot


def load(path: Path, *dimensions: int, finite: bool = True) -> NDArray[Any]:
    """The numbers in a .npy file, which must have one of these numbers of dimensions."""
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
    x = np.asarray(as_numbers(str(path), array, finite=finite)[0])
    if x.ndim not in dimensions:
        kinds = " or ".join(f"{count}-D" for count in dimensions)
        raise ValueError(f"{path} must hold a {kinds} array, got shape {x.shape}")
    if not x.any():
        raise ValueError(f"{path} is all zeros, so there is nothing to recover")
    return x


def require_writable(flag: str, path: Path | None) -> None:
    """Refuse a path in a missing folder; and for `--plot`, a missing Matplotlib."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{flag} must name a file in a folder that exists, got {path}")
    if flag == "--plot":
        pyplot().switch_backend("agg")
