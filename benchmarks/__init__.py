"""Run each from the repository's root, as `python -m benchmarks.NAME`."""

import os

os.environ.setdefault("CUPY_PYLOPS", "0")  # PyLops fails to import beside a CuPy without CUDA
