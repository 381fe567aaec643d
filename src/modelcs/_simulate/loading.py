"""Making one study of some stores."""

import ast
import math
from typing import Any

from .._models.base import Model, Sparse
from .._models.image import Image
from .._models.paths.cemd import CEMD
from .._models.paths.generalized import GeneralizedCEMD
from .._models.sequences import Clusters, Separated
from .._models.sparse import Blocks
from .._models.tree import Tree
from .identity import describe
from .recognition import require_alike
from .records import Point, Record
from .result import Sweep
from .store import read_store
from .trial import OPERATORS, Experiment

_MODELS = Blocks, CEMD, Clusters, GeneralizedCEMD, Image, Separated, Sparse, Tree


def loaded(paths: tuple[Any, ...]) -> tuple[Sweep, list[Record]]:
    """With its records as they are kept. Of a trial that several have, the first counts."""
    headers, found = zip(*map(read_store, paths), strict=True)
    require_alike(paths, list(headers))
    kept: dict[Point, Record] = {}
    for record in (each for records in found for each in records):
        if record.point not in kept or kept[record.point].fault:
            kept[record.point] = record
    records = sorted(kept.values(), key=lambda each: _order(each.point))
    metrics = tuple(dict.fromkeys(name for each in records for name in each.extras or ()))
    parts, experiment = headers[0].experiment, None
    model, operator = _model(parts["model"]), parts["operator"].strip("'")
    axes = tuple(name for name, _ in records[0].point.axes) if records else ()
    is_plain = parts["signal"] == parts.get("measure", "None") == "None"
    if model and is_plain and parts["operator"] in map(repr, OPERATORS):
        experiment = Experiment(model, operator, None, int(parts["seed"]), None)
    return Sweep(model, [each.shown(metrics) for each in records], axes, experiment), records


def _order(point: Point) -> tuple[Any, ...]:
    values = [(isinstance(value, str), value) for _, value in point.axes]
    snr_db = math.inf if point.snr_db is None else point.snr_db
    return point.solver, point.m, snr_db, values, point.trial


def _model(description: str) -> Model | None:
    """A built-in model that has this description."""
    try:
        call: Any = ast.parse(description, mode="eval").body
        kind: Any = {each.__name__: each for each in _MODELS}[call.func.id]
        model = kind(**{each.arg: ast.literal_eval(each.value) for each in call.keywords})
    except (SyntaxError, AttributeError, KeyError, TypeError, ValueError):
        return None
    return model if describe(model) == description else None
