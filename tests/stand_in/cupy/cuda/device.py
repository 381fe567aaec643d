from .._core import Device  # noqa: F401
