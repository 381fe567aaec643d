"""The limits that Linux's control groups put on this process, as containers and schedulers do."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path


def _folders(root: Path, controller: str) -> Iterator[Path]:
    """The process's groups and their ancestors, in both versions of the hierarchy."""
    mounts, own = [root / "sys/fs/cgroup", root / "sys/fs/cgroup" / controller], [Path()]
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, names, path = line.split(":", 2)
            if not names or controller in names.split(","):
                own += Path(path.lstrip("/"), "file").parents
    return (mount / group for mount in mounts for group in own)


def cpu_quota(root: Path = Path("/")) -> float:
    """In cores, or infinity."""
    quotas = [math.inf]
    for folder in _folders(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                time, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas += [time / period] if time > 0 else []
    return min(quotas)


def memory_limit(root: Path = Path("/")) -> float:
    """In bytes, or infinity."""
    limits = [math.inf]
    for folder in _folders(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)
