"""How small a residual must be."""

from typing import NamedTuple


class Tolerances(NamedTuple):
    """Residual norms, relative to that of y."""

    goal: float
    """Solvers stop here."""
    exact: float
    """A signal that leaves less than this has explained y."""

    @classmethod
    def create(cls, tol: float | None, eps: float) -> "Tolerances":
        """From the user's `tol`, and the rounding error `eps` of the coarsest input.

        By default `exact` is 1e-6 in double precision, 5e-5 in single, and 4 eps in half.
        """
        exact = max(1e-6, min(400 * eps, max(5e-5, 4 * eps)))
        if tol is None:
            return cls(max(1e-11, min(16 * eps, exact / 8)), exact)
        return cls(tol, tol or exact)
