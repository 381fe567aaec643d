import types

from .._core import Device, MemoryPool, counts  # noqa: F401

runtime = types.SimpleNamespace(getDeviceCount=lambda: 2)


class Stream:
    def synchronize(self):
        counts["syncs"] += 1


get_current_stream = Stream
