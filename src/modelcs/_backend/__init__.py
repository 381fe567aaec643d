"""The dispatcher: finding a GPU, every transfer, and what the array API lacks."""

from .backend import Array, Backend
from .clock import Clock, timed
from .dispatch import HOST, backend_of, choose, is_array, move
from .gpu import probe_gpu
from .inputs import as_mask, as_numbers, as_sparse, require_finite, sparse_home
from .resident import Resident

__all__ = [
    "HOST",
    "Array",
    "Backend",
    "Clock",
    "Resident",
    "as_mask",
    "as_numbers",
    "as_sparse",
    "backend_of",
    "choose",
    "is_array",
    "move",
    "probe_gpu",
    "require_finite",
    "sparse_home",
    "timed",
]
