"""The array libraries and devices that the suites run on."""

import importlib.util
from dataclasses import dataclass

import numpy as np

NAMES = ["numpy", "strict-device1", "strict-no_float64"]
NAMES += [name for name in ("torch", "jax", "dpnp") if importlib.util.find_spec(name)]


@dataclass
class Place:
    """Moves arrays to a device and back without any of the library's own code."""

    name: str
    put: object
    get: object
    double: bool = True

    def __call__(self, x):
        x = np.asarray(x)
        if not self.double and x.dtype in (np.float64, np.complex128):
            x = x.astype(np.complex64 if x.dtype.kind == "c" else np.float32)
        return self.put(np.array(x, order="C"))

    def holds(self, x):
        probe = self(np.zeros(1))
        return type(x) is type(probe) and x.device == probe.device

    @property
    def tolerance(self):
        return 1e-7 if self.double else 2e-3


def make_place(name):
    if name == "numpy":
        return Place(name, np.asarray, np.asarray)
    if name.startswith("strict"):
        import array_api_strict as xp

        device, cpu = xp.Device(name.partition("-")[2]), xp.Device("CPU_DEVICE")
        return Place(
            name,
            lambda x: xp.asarray(x, device=device),
            lambda x: np.asarray(x.to_device(cpu)),
            double="no_float64" not in name,
        )
    library = importlib.import_module(name)
    if name == "torch":
        library.set_num_threads(1)
        return Place(name, library.from_numpy, lambda x: x.numpy(force=True))
    if name == "jax":
        library.config.update("jax_enable_x64", True)
        return Place(name, lambda x: library.device_put(x, library.devices("cpu")[-1]), np.asarray)
    return Place(name, library.asarray, library.asnumpy)
