"""Showing how far a long job has come."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def counter(
    show: bool, doing: str, unit: str, total: int | None = None
) -> Iterator[Callable[..., Any]]:
    """A function that counts one unit of work, or as many as it is given."""
    if not show:
        yield lambda count=1: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=doing, unit=f" {unit}", total=total) as bar:
        yield bar.update
