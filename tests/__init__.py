import os

# For all who import these problems. PyLops fails to import beside a CuPy without CUDA.
os.environ.setdefault("CUPY_PYLOPS", "0")
os.environ.setdefault("JAX_PYLOPS", "0")
