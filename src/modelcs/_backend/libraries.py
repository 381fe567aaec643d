"""What PyTorch, JAX and array-api-strict each need beyond the standard."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array import Native
from .backend import Backend


class _FullPrecision:
    """Keeps PyTorch from TF32, a setting of the process, until the last of its users has left."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        import torch

        with self._lock:
            self._users += 1
            try:
                if (before := torch.get_float32_matmul_precision()) != "highest":
                    torch.set_float32_matmul_precision("highest")
                    self._undo.callback(torch.set_float32_matmul_precision, before)
            except RuntimeError:  # the user has gone by the newer, separate settings
                each: Any
                for each in (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):  # type: ignore[attr-defined,unused-ignore]
                    self._undo.callback(setattr, each, "fp32_precision", each.fp32_precision)
                    each.fp32_precision = "ieee"

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_full_precision = _FullPrecision()


class Torch(Backend):
    """PyTorch, whose tensors may track gradients or be lazy conjugates."""

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        import torch

        with _full_precision, contextlib.ExitStack() as stack:
            if torch.amp.is_autocast_available(self.device.type):  # which would mix precisions
                stack.enter_context(torch.autocast(self.device.type, enabled=False))
            yield

    def is_complete(self) -> bool:
        return bool(self.device.type != "mps")  # which lacks a complex solve, and perhaps eigh

    def is_singular(self, error: Exception) -> bool:
        import torch

        return isinstance(error, torch.linalg.LinAlgError) or super().is_singular(error)

    def is_complex(self, x: Native) -> bool:
        return x.is_complex()

    def free_memory(self) -> int:
        import torch

        if self.device.type == "cuda":
            cuda, device = torch.cuda, self.device
            cached = cuda.memory_reserved(device) - cuda.memory_allocated(device)
            return int(cuda.mem_get_info(device)[0] + cached)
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

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        import jax

        doubles = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(self.x64)
        with doubles, jax.default_matmul_precision("highest"):  # or recent GPUs would use TF32
            yield

    def free_memory(self) -> int:
        if "bytes_limit" not in (stats := self.device.memory_stats() or {}):
            return super().free_memory()
        return int(stats["bytes_limit"] - stats.get("bytes_in_use", 0))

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
