"""Finding out whether CuPy works, once a process."""

import functools
import re
from typing import NamedTuple

INSTALL = 'install it from the modelcs folder with: pip install ".[cuda13]" (or ".[cuda12]")'


class Gpu(NamedTuple):
    """What the probe found."""

    works: bool
    detail: str
    """The device, or why there is none and how to get one."""
    devices: int = 0


def _failed(step: str, error: Exception) -> Gpu:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return Gpu(False, f"{step} failed ({cause}). CuPy needs an NVIDIA GPU and driver; {INSTALL}")


@functools.cache
def find_gpus() -> Gpu:
    """Count the devices. This opens no context, which would claim a GPU in exclusive mode."""
    step = "importing CuPy"
    try:
        import cupy

        step = "checking its version"
        if tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) < (14, 1):
            raise ImportError(f"CuPy 14.1 or later is needed, and this is {cupy.__version__}")
        step = "reaching the CUDA driver"
        if not (count := cupy.cuda.runtime.getDeviceCount()):
            raise RuntimeError("it shows no device")
    except Exception as error:
        return _failed(step, error)
    return Gpu(True, f"CuPy {cupy.__version__} with {count} device(s)", count)


@functools.cache
def probe_gpu() -> Gpu:
    """Run one operation from each CUDA library that we need, on the current device."""
    if not (found := find_gpus()).works:
        return found
    import cupy

    try:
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
        return _failed(step, error)
    return found


def refusal(gpu: Gpu) -> RuntimeError:
    """The error for a call that insists on a GPU."""
    return RuntimeError(f'backend="cupy" cannot run: {gpu.detail}. Or pass backend="auto".')


def use_gpu(number: int | None) -> None:
    """Make that GPU the thread's own. A `with` block would end by opening a context on GPU 0."""
    if number is not None:
        import cupy

        cupy.cuda.Device(number).use()
