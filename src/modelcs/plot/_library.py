"""Matplotlib, which is optional and slow to import."""

from typing import Any


def pyplot() -> Any:
    """The module of that name."""
    try:
        from matplotlib import pyplot as module
    except ImportError as error:
        raise ImportError(
            'pictures need Matplotlib; install it from the modelcs folder: pip install ".[plot]"'
        ) from error
    return module
