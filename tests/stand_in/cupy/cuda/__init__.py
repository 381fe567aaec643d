import types

from .._core import Device, MemoryPool, synchronize  # noqa: F401

runtime = types.SimpleNamespace(getDeviceCount=lambda: 2)


class Stream:
    def synchronize(self):
        synchronize()


get_current_stream = Stream
