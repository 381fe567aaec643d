"""The dispatcher: finding a GPU, every transfer, and what the array API lacks."""

from .array import Array, ArrayLike, UsersArray
from .backend import Backend
from .batch import Batch, PerSignal, merge, select, take
from .channels import by_rows, folded, gather, over_channels, rearranged, scatter, unfolded
from .chunks import halves, in_chunks, splitting
from .clock import Clock, timed
from .dispatch import HOST, backend_of, choose, is_array, move, to_host
from .gpu import Gpu, find_gpus, probe_gpu, refusal, use_gpu
from .host import WORTH_COMPILING, read_only
from .inputs import as_mask, as_numbers, as_sparse, require_finite, sparse_home, unmasked, with_gaps
from .resident import Resident
from .stencils import Stencils

__all__ = [
    "HOST",
    "WORTH_COMPILING",
    "Array",
    "ArrayLike",
    "Backend",
    "Batch",
    "Clock",
    "Gpu",
    "PerSignal",
    "Resident",
    "Stencils",
    "UsersArray",
    "as_mask",
    "as_numbers",
    "as_sparse",
    "backend_of",
    "by_rows",
    "choose",
    "find_gpus",
    "folded",
    "gather",
    "halves",
    "in_chunks",
    "is_array",
    "merge",
    "move",
    "over_channels",
    "probe_gpu",
    "read_only",
    "rearranged",
    "refusal",
    "require_finite",
    "scatter",
    "select",
    "sparse_home",
    "splitting",
    "take",
    "timed",
    "to_host",
    "unfolded",
    "unmasked",
    "use_gpu",
    "with_gaps",
]
