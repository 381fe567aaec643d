"""Whether a store holds an experiment, or two stores hold the same."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

from .arguments import is_function
from .fingerprints import OWN, changed, outline, solver_outlines, witnesses_of
from .identity import describe
from .records import Cell, Point, Record
from .schema import Header
from .store import Store
from .trial import Experiment

_FROM_OTHER_CELLS = 4  # witnesses, as a sweep may add only new cells


def _another(path: Any, what: str) -> ValueError:
    return ValueError(f"store {path} holds another experiment: {what}; name another file")


def _is_by_code(name: str, value: str) -> bool:
    """Whether a store up to format 3 has described a user's function so."""
    return name in ("operator", "signal") and value not in (OWN, "None") and value[0] != "'"


def _plain(header: Header) -> dict[str, str]:
    parts = {"measure": "None", "grid": "None"} | header.experiment
    return {name: OWN if _is_by_code(name, value) else value for name, value in parts.items()}


def checker(experiment: Experiment) -> Callable[[Any, Header | None], Header]:
    """What gives a new store its header, or refuses that of an old one."""
    own = Header(outline(experiment), solver_outlines(experiment), {})

    def check(path: Any, stored: Header | None) -> Header:
        if stored is None:
            return own
        theirs, ours = _plain(stored), dict(own.experiment)
        for name, value in stored.experiment.items():
            if _is_by_code(name, value) and not stored.witnesses:
                theirs[name], ours[name] = value, describe(getattr(experiment, name))
        for name, value in ours.items():
            if theirs[name] != value:
                raise _another(path, f"its {name} is {theirs[name]}, and this sweep's is {value}")
        for label, value in own.solvers.items():
            if (kept := stored.solvers.get(label, value)) != value:
                raise _another(path, f"its solver {label!r} is {kept}, and this sweep's is {value}")
        return stored._replace(solvers=own.solvers | stored.solvers)

    return check


def require_same(
    experiment: Experiment,
    store: Store,
    cells: list[Cell],
    witnessed: Callable[[list[Point]], list[Record]],
) -> None:
    """Draw the witnesses of those cells, and some others. Compare the old, and keep the new."""
    known, counts = store.header.witnesses, Counter[str]()
    wanted = dict.fromkeys(witnesses_of(experiment, cells))
    for point in known:
        counts[point.solver] += point not in wanted
        is_ours = not point.solver or is_function(experiment.solvers.get(point.solver))
        if is_ours and counts[point.solver] <= _FROM_OTHER_CELLS:
            wanted[point] = None
    drawn = {each.point: each for each in witnessed([p for p in wanted if p not in store.seen])}
    store.seen.update(drawn)

    def differs(record: Record) -> bool:
        old = known.get(record.point)
        return old is not None and (record.extras is None or bool(changed(old, record.extras)))

    doubts = []
    for again in witnessed([point for point, each in drawn.items() if differs(each)]):
        first, old = drawn[again.point], known[again.point]
        if not differs(again):
            continue
        if again.has_raised and not again.fault:
            raise _another(store.path, f"a trial that it has now ends with {again.status}")
        parts = changed(old, again.extras or {})
        erratic = changed(first.extras or {}, again.extras or {})
        if steady := [name for name in parts if name not in erratic]:
            at = f"in trial {again.point.trial} at m = {again.point.m}"
            raise _another(store.path, f"its {steady[0]} gave other numbers {at}")
        doubts.append(f"the {parts[0]} gives other numbers each time" if parts else again.status)
    if doubts:
        message = f"store {store.path} may hold another experiment, which cannot be checked"
        warnings.warn(f"{message}: {doubts[0]}", stacklevel=5)
    fresh = {at: each.extras | known.get(at, {}) for at, each in drawn.items() if each.extras}
    store.keep_witnesses({at: each for at, each in fresh.items() if each != known.get(at)})


def require_alike(paths: tuple[Any, ...], headers: list[Header]) -> None:
    """Refuse stores of different experiments, as far as they show that."""
    seen: dict[Any, tuple[Any, Any]] = {}
    for path, header in zip(paths, headers, strict=True):
        facts: dict[Any, Any] = {name: {name: value} for name, value in _plain(header).items()}
        facts |= {(at,): {f"solver {at!r}": each} for at, each in header.solvers.items()}
        facts |= header.witnesses
        if not header.witnesses:
            facts["code"] = {n: v for n, v in header.experiment.items() if _is_by_code(n, v)}
        for key, prints in facts.items():
            other, old = seen.setdefault(key, (path, prints))
            if parts := changed(old, prints):
                raise ValueError(
                    f"stores {other} and {path} hold different experiments: the {parts[0]} "
                    "differs; load each by itself"
                )
            seen[key] = other, prints | old
