"""A description of a value that is the same in every process. It is part of the store's format.

It labels solvers and names models. Stores up to format 3 also knew a user's functions by it.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

from .._backend import as_sparse, is_array, to_host
from .._models.base import Model
from .._operators.adapt import is_ours


def describe(value: Any, depth: int = 0) -> str:
    """Text that differs between values that would give different trials, as far as can be told."""
    inner = functools.partial(describe, depth=depth + 1)
    if value is None or isinstance(value, str | bytes | numbers.Number):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if is_ours(value):
        value = value @ np.cos(np.arange(value.shape[1]))
        return f"operator({np.linalg.norm(value):.5g}, {value[0]:.5g})"
    if (sparse := as_sparse(value)) is not None:
        return inner(tuple(getattr(sparse.tocsr(), part) for part in ("data", "indices", "indptr")))
    if is_array(value):
        array = np.ascontiguousarray(to_host(value))
        return f"array{array.shape}#{_digest(array.tobytes())}"
    name = getattr(value, "__name__", type(value).__name__)
    if depth > 6 or inspect.isclass(value) or inspect.ismodule(value):
        return name
    if isinstance(value, tuple | list):
        return f"({', '.join(map(inner, value))})"
    if isinstance(value, dict):
        return f"({', '.join(sorted(f'{key}={inner(item)}' for key, item in value.items()))})"
    if isinstance(value, functools.partial):
        return f"partial{inner((value.func, value.args, value.keywords))}"
    if inspect.ismethod(value):
        return f"{inner(value.__self__)}.{name}"
    if inspect.isfunction(value):
        return _describe_function(value, depth)
    if dataclasses.is_dataclass(value):
        # Fields at their defaults are left out, so that a later version may add some.
        pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return (
            f"{name}({', '.join(f'{f.name}={inner(v)}' for f, v in pairs if v is not f.default)})"
        )
    public = {key: item for key, item in getattr(value, "__dict__", {}).items() if key[0] != "_"}
    if isinstance(value, Model):  # these may be the class's
        public |= {"shape": tuple(value.shape), "k": value.k}
    return name + inner(public)


def _describe_function(function: Any, depth: int) -> str:
    """Its name, and a digest of the names, numbers and fixed values that it uses."""
    if (function.__module__ or "").partition(".")[0] in ("modelcs", "numpy", "scipy"):
        return function.__name__
    words = set(_words(function.__code__))
    captured = inspect.getclosurevars(function)
    # Lists, dictionaries and other objects that a function can reach are usually its counters.
    values = {
        key: value
        for key, value in (dict(captured.globals) | dict(captured.nonlocals)).items()
        if isinstance(value, str | numbers.Number | tuple)
        or is_ours(value)
        or dataclasses.is_dataclass(value)
        or inspect.isfunction(value)
        or is_array(value)
    }
    parts = sorted(words), values, function.__defaults__, function.__kwdefaults__
    return f"{function.__name__}#{_digest(describe(parts, depth + 1).encode())}"


def _words(code: CodeType) -> Iterator[str]:
    """What a function's code mentions, in a form that does not depend on Python's version."""
    yield from code.co_names
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _words(step.argval)
        elif step.opname == "BINARY_OP" and step.argrepr != "[]":
            yield step.argrepr
        elif "CONST" in step.opname or step.opname == "LOAD_SMALL_INT":
            constants = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            yield from (repr(each) for each in constants if isinstance(each, numbers.Number))
            yield from [step.argval] if isinstance(step.argval, str) else []


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
