"""Checking, before any long work, that its output can be written."""

from pathlib import Path

from .. import plot


def require_writable(flag: str, path: Path | None) -> None:
    """Refuse a path in a missing folder; and for `--plot`, a missing Matplotlib."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{flag} must name a file in a folder that exists, got {path}")
    if flag == "--plot":
        plot._pyplot().switch_backend("agg")  # noqa: SLF001
