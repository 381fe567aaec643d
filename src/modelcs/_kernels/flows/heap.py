"""A binary min-heap of (key, item) pairs in two arrays, whose size the caller keeps."""

from typing import Any

from numpy.typing import NDArray

from ..jit import helper


@helper
def push(keys: NDArray[Any], items: NDArray[Any], size: int, key: int, item: int) -> None:
    """Add a pair to a heap that holds `size` of them."""
    while size > 0:
        parent = (size - 1) >> 1
        if keys[parent] <= key:
            break
        keys[size], items[size] = keys[parent], items[parent]
        size = parent
    keys[size], items[size] = key, item


@helper
def drop_first(keys: NDArray[Any], items: NDArray[Any], size: int) -> None:
    """Remove the pair at index 0 from a heap that holds `size` of them."""
    size -= 1
    key, item = keys[size], items[size]
    at, child = 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]  # at worst the pair that is being placed
        if keys[child] >= key:
            break
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    keys[at], items[at] = key, item
