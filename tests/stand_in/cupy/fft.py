import numpy as np

from ._core import launching

__all__ = [f"{kind}{n}" for kind in ("fft", "ifft", "rfft", "irfft") for n in ("", "n")]

for _name in __all__:  # a copy into place, the transform, and its scaling
    globals()[_name] = launching(getattr(np.fft, _name), 3)
