"""Ways to make new oracles from others.

An oracle is any callable from a signal to a boolean array of the same shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import _checks
from ._backend import Array, backend_of
from ._models.oracle import BatchOracle, Memory, OnHost, Oracle, as_batch_oracle, selector

__all__ = ["boost", "on_host"]


@dataclass(frozen=True)
class _Boosted(Oracle):
    head: BatchOracle
    rounds: int

    def _select(self, signals: Array, memory: Memory) -> Array:
        backend = backend_of(signals)
        support = backend.full(signals.shape, False, bool)
        select = selector("head", self.head)
        for _ in range(self.rounds):
            support = support | select(backend.keep(signals, ~support), memory)
        return support


def boost(head: Any, rounds: int) -> Oracle:
    """The paper's BoostHead: apply a head oracle again and again to what it has left.

    Parameters
    ----------
    head : callable
        A head oracle with ``factor``, ``p`` and ``output``, such as ``model.head_oracle()``.
    rounds : int
        At least 1.

    Returns
    -------
    callable
        A head oracle whose ``factor`` is ``(1 - (1 - head.factor**p) ** rounds) ** (1 / p)`` and
        whose ``output`` is the sum of `rounds` copies of ``head.output``.

    Examples
    --------
    >>> import modelcs as mc
    >>> head = boost(mc.CEMD((64, 8), 1, 4).head_oracle(), rounds=3)
    >>> round(head.factor, 3), head.output
    (0.76, CEMD(shape=(64, 8), per_column=3, budget=12))
    """
    inner, rounds = as_batch_oracle("head", head), _checks.whole("rounds", rounds, 1, 10**4)
    if missing := [name for name in ("factor", "p", "output") if not hasattr(head, name)]:
        raise TypeError(f"head lacks {', '.join(missing)}; pass one like model.head_oracle()")
    held = _checks.real("head.factor", head.factor, above=0, most=1) ** head.p
    factor = (1 - (1 - held) ** rounds) ** (1 / head.p)
    output = sum([head.output] * (rounds - 1), head.output)
    return _Boosted(getattr(head, "model", head.output), head.p, factor, output, inner, rounds)


def on_host(function: Callable[[Any], Any]) -> Callable[[Array], Array]:
    """Make an oracle that is written for NumPy work on any backend.

    Parameters
    ----------
    function : callable
        From a NumPy array to a boolean NumPy array of the same shape.

    Returns
    -------
    callable
        It copies a signal to the host, and the support back to the signal's device.

    Examples
    --------
    >>> on_host(lambda x: abs(x) > 1)([0.5, -2.0])
    array([False,  True])
    """
    as_batch_oracle("function", function)
    return OnHost(function)
