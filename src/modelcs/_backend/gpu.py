"""Finding out whether CuPy works, once a process."""

import functools
from typing import NamedTuple

INSTALL = 'install it from the modelcs folder with: pip install ".[cuda13]" (or ".[cuda12]")'


class Gpu(NamedTuple):
    """What the probe found."""

    works: bool
    detail: str
    """The device, or why there is none and how to get one."""


@functools.cache
def probe_gpu() -> Gpu:
    """Run one operation from each CUDA library that we need: a device count proves too little."""
    step = "importing CuPy"
    try:
        import cupy

        step = "reaching the CUDA driver"
        count = cupy.cuda.runtime.getDeviceCount()
        step = "compiling a kernel (NVRTC)"
        matrix = cupy.eye(2) * 2.0
        step = "a matrix product (cuBLAS)"
        square = cupy.matmul(matrix, matrix)
        step = "a linear solve (cuSOLVER)"
        solution = cupy.linalg.solve(square, cupy.ones(2))
        step = "an FFT (cuFFT)"
        spectrum = cupy.fft.fft(solution)
        step = "copying back"
        if abs(cupy.asnumpy(spectrum)[0] - 0.5) > 1e-9:
            raise ArithmeticError("the GPU computed a wrong value")
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return Gpu(
            False, f"{step} failed ({cause}). CuPy needs an NVIDIA GPU and driver; {INSTALL}"
        )
    return Gpu(True, f"CuPy {cupy.__version__} with {count} device(s)")
