"""Show the versions and hardware that were found, and which backend "auto" chooses."""

import argparse
import platform
from importlib.metadata import version

from .._backend import choose, probe_gpu
from .._resources import cores, total_memory
from .._version import VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no flags."""


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"modelcs {VERSION} on Python {platform.python_version()} with {packages}")
    print(f"CPU: {cores()} cores, {total_memory() / 2**30:.1f} GiB")
    gpu = probe_gpu()
    print(f"GPU: {'' if gpu.works else 'none, because '}{gpu.detail}")
    print(f'backend="auto" runs on {choose("auto").name}')
