"""The keyword arguments of `recover` and `recover_batch`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import ArrayLike, to_host
from .._likelihoods.instrument import instrument_of


@dataclass(frozen=True)
class Options:
    """The arguments. Creating this checks all that can be checked without A and y."""

    solver: Any
    has_model: bool
    x0: ArrayLike | None = None
    noise: Any = None
    tol: float | None = None
    max_iter: int | None = None
    normalize: bool = True
    backend: str | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    holdout: float | None = None
    order: str = "C"
    values: str | None = None
    offset: bool | ArrayLike = False
    weights: ArrayLike | None = None
    joint: bool = False
    likelihood: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick them from all of a call's arguments."""
        given = {"joint": False, "has_model": arguments["model"] is not None, **arguments}
        return cls(**{name: given[name] for name in cls.__annotations__})

    def __post_init__(self) -> None:
        for name in ("tol", "holdout"):
            if (value := getattr(self, name)) is not None:
                _checks.store(self, **{name: _checks.real(name, value, least=0, below=1)})
        if self.values is not None:
            _checks.one_of("values", self.values, ("real", "nonnegative"))
        if self.likelihood is not None:
            instrument_of(self.likelihood)
        if not isinstance(self.joint, bool | np.bool_):
            raise TypeError(f"joint must be True or False, got {self.joint!r}")
        if self.max_iter is not None:
            _checks.store(self, max_iter=_checks.whole("max_iter", self.max_iter, 1))
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the state, got {self.callback!r}")

    def used(self) -> frozenset[str]:
        """The names of the options that this call has used, which advice must not suggest."""
        facts = {name: getattr(self, name) is not None for name in ("noise", "x0")}
        facts |= {"holdout": bool(self.holdout), "normalize": bool(self.normalize)}
        facts |= {"auto": self.solver == "auto", "own step": not getattr(self.solver, "step", None)}
        return frozenset(name for name, holds in facts.items() if holds)

    def noise_levels(self, count: int) -> NDArray[np.float64]:
        """The norm of the noise for each of `count` signals, which is 0 if it is not known."""
        if self.noise is None:
            return np.zeros(count)
        levels = to_host(self.noise).ravel()
        if len(levels) not in (1, count):
            raise ValueError(
                f"noise must be one norm, or one for each signal; got {len(levels)} values"
            )
        is_plain = levels.dtype.kind in "fiu"
        for level in (np.array([levels.min(), levels.max()]) if is_plain else levels).tolist():
            _checks.real("noise", level, least=0)
        return levels.astype(float) + np.zeros(count)
