"""What CuPy, PyTorch, JAX and array-api-strict each need beyond the standard."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array import Native
from .backend import Backend


class CuPy(Backend):
    """CuPy computes on the current device, whichever device holds the arguments."""

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        import cupy

        return cupy.cuda.Device(self.device.id)

    def free_memory(self) -> int:
        import cupy

        with self.scope():
            return self.device.mem_info[0] + cupy.get_default_memory_pool().free_bytes()

    def _doubles(self) -> bool:
        return True

    def _number(self, value: float, like: Native) -> Any:
        return value

    def _upload(self, values: NDArray[Any]) -> Native:
        import cupy

        with self.scope():
            return cupy.asarray(values)

    def _download(self, x: Native) -> NDArray[Any]:
        import cupy

        return cupy.asnumpy(x)

    def wait(self, x: Native) -> None:
        import cupy

        with self.scope():
            cupy.cuda.get_current_stream().synchronize()

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        import cupy

        out = cupy.zeros((values.shape[0], size), dtype=values.dtype)
        out[cupy.arange(values.shape[0])[:, None], index] = values
        return out


class Torch(Backend):
    """PyTorch, whose tensors may track gradients or be lazy conjugates."""

    def free_memory(self) -> int:
        import torch

        if self.device.type == "cuda":
            return torch.cuda.mem_get_info(self.device)[0]
        return super().free_memory()

    def _download(self, x: Native) -> NDArray[Any]:
        return x.numpy(force=True)

    def wait(self, x: Native) -> None:
        import torch

        if self.device.type == "cuda":
            torch.cuda.current_stream(self.device).synchronize()

    def detach(self, x: Native) -> Native:
        return x.detach()

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        return values.new_zeros((values.shape[0], size)).scatter(1, index.expand_as(values), values)


class Jax(Backend):
    """JAX, whose arrays are immutable and whose precision is a global setting."""

    def _doubles(self) -> bool:
        import jax

        return jax.dtypes.canonicalize_dtype(np.float64) == np.float64

    def _upload(self, values: NDArray[Any]) -> Native:
        import jax

        return jax.device_put(values, self.device)

    def _download(self, x: Native) -> NDArray[Any]:
        return np.asarray(x)

    def wait(self, x: Native) -> None:
        x.block_until_ready()

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        out: Native = self.full((values.shape[0], size), 0, self.dtype(values))
        return out.at[self.xp.arange(values.shape[0])[:, None], index].set(values)


class Strict(Backend):
    """array-api-strict, whose pretend devices refuse to be read directly."""

    def _download(self, x: Native) -> NDArray[Any]:
        return np.asarray(x.to_device(self.xp.__array_namespace_info__().default_device()))
