"""What PyTorch, JAX and array-api-strict each need beyond the standard."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array import Native
from .backend import Backend


class Torch(Backend):
    """PyTorch, whose tensors may track gradients or be lazy conjugates."""

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        import torch

        if torch.amp.is_autocast_available(self.device.type):  # which would mix precisions
            return torch.autocast(self.device.type, enabled=False)
        return super().scope()

    def is_singular(self, error: Exception) -> bool:
        import torch

        return isinstance(error, torch.linalg.LinAlgError) or super().is_singular(error)

    def is_complex(self, x: Native) -> bool:
        return x.is_complex()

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

    def plain(self, x: Native) -> Native:
        return x.detach().to_dense()

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        return values.new_zeros((values.shape[0], size)).scatter(1, index.expand_as(values), values)


def _jax_has_doubles() -> bool:
    import jax

    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


@dataclass(frozen=True)
class Jax(Backend):
    """JAX, whose arrays are immutable, and whose precision is a setting of each thread."""

    x64: bool = field(default_factory=_jax_has_doubles)
    __hash__ = Backend.__hash__

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        import jax

        return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(self.x64)

    def _doubles(self) -> bool:
        return self.x64

    def plain(self, x: Native) -> Native:
        import jax

        return jax.device_put(x, self.device) if len(x.devices()) > 1 else x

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
