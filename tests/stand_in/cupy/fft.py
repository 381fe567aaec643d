import numpy as np

from ._core import launching

__all__ = [f"{kind}{n}" for kind in ("fft", "ifft", "rfft", "irfft") for n in ("", "n")]

for _name in __all__:  # a copy into place, the transform, and its scaling
    globals()[_name] = launching(getattr(np.fft, _name), 3)


def _irfft(x, n, axis=-1, norm=None):
    """cuFFT does not promise to ignore the imaginary parts of the end bins."""
    ends = np.take(x, [0, n // 2] if n % 2 == 0 and n // 2 < x.shape[axis] else [0], axis)
    if np.abs(ends.imag).max() > 1e-5 * np.abs(x).max():
        raise ValueError("the input of irfft is not Hermitian")
    return np.fft.irfft(x, n, axis, norm)


irfft = launching(_irfft, 3)
