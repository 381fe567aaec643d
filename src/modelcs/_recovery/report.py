"""From the arrays of an outcome to results, and to warnings."""

import dataclasses
from collections.abc import Iterable
from itertools import accumulate, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, UsersArray
from .._models.base import Model
from .._models.image import Image
from .._models.paired import Paired
from .._models.paths.cemd import CEMD, support_emd
from .._problem.answers import Ending
from .._solvers import registry
from .._verdict.description import distinct_models
from . import advice, holdout
from .delivery import deliver, one_by_one, require_in_range
from .result import Result, Status, advised
from .run import Part
from .watcher import State

_ROUGHLY = 1.05  # a count of entries includes a few peaks of the noise
_FACTS = "success", "picture", "model too small", "doubtful"


class Report(NamedTuple):
    """On one part of a batch."""

    results: list[Result]
    warnings: set[str]


def report(part: Part, seconds: dict[str, float]) -> Report:
    """`seconds` is each result's share of the time that the whole batch took to prepare."""
    call, outcome, problem = part.call, part.outcome, part.call.problem
    inputs, options, history = call.inputs, call.options, problem.history
    shape = problem.y.shape[:2]

    def each(values: Any) -> list[Any]:
        """From a value for each signal, or for each of its channels, to one for each result."""
        if values.size == 1:
            return [values.item()] * (shape[0] * shape[1])
        return np.broadcast_to(values.reshape(len(values), -1), shape).ravel().tolist()

    def pick(choices: list[Any], which: NDArray[Any]) -> list[Any]:
        return list(map(choices.__getitem__, each(which)))

    require_in_range(call, outcome.x)
    x = one_by_one(call, deliver(call, outcome.x, inputs.dtype))
    support = one_by_one(call, deliver(call, outcome.support, bool))
    probability: Iterable[UsersArray | None] = repeat(None)
    if registry.name_of(options.solver) not in registry.GREEDY:
        real = np.finfo(inputs.dtype).dtype
        probability = one_by_one(call, deliver(call, outcome.probability, real))
    deviations = _deviations(part)
    is_used, is_outlier = problem.stand_in.given > 0, outcome.stand_in.is_outlier
    is_outlier = (is_outlier | np.zeros((*shape, is_used.shape[2]), bool)).reshape(len(x), -1)
    with inputs.home.scope():
        outliers = inputs.home.upload(is_outlier[:, inputs.places])
    share = (call.weights > 0).sum(axis=2) * is_used.shape[1] / is_used.sum(axis=(1, 2))[:, None]
    learned = outcome.noise[:, None] * np.sqrt(share)
    offsets, errors = _from_residual(part)
    models, which = _models(part)
    ends = list(accumulate(iterations := each(history.iterations)))
    norms = _residuals(part).ravel()
    statuses = pick(*_statuses(part))
    timings = {name: own / len(x) + seconds[name] for name, own in part.clock.seconds.items()}
    results = map(
        Result,
        x,
        support,
        statuses,
        iterations,
        map(np.ndarray.copy, map(norms.__getitem__, map(slice, [0, *ends], ends))),
        each(outcome.solver),
        repeat(problem.backend.name),
        map(dict, repeat(timings)),
        probability,
        repeat(None) if errors is None else each(errors),
        offsets,
        each(outcome.success),
        each(np.where(call.noise > 0, call.noise, learned)),
        one_by_one(call, outliers),
        pick(models, which),
        deviations,
    )
    return Report(list(results), _warnings(part))


def _residuals(part: Part) -> NDArray[np.float64]:
    """As the history has them. The last run need not be the one whose answer was kept."""
    problem, outcome = part.call.problem, part.outcome
    norms, counts = problem.history.residuals(problem.y.shape[1]), problem.history.iterations
    if registry.name_of(part.call.options.solver) not in registry.GREEDY and norms.size:
        last, own = np.cumsum(counts)[counts > 0] - 1, (outcome.residual + 0 * counts)[counts > 0]
        if len(norms) > 1:  # the channels keep their proportions
            shares = norms[:, last] / np.sqrt(np.mean(norms[:, last] ** 2, axis=0))
            own = own * np.where(np.isfinite(shares), shares, 1)
        norms[:, last] = own
    return norms


def _deviations(part: Part) -> Iterable[UsersArray | None]:
    call, outcome = part.call, part.outcome
    if outcome.std is None or registry.name_of(call.options.solver) in registry.GREEDY:
        return repeat(None)
    found = one_by_one(call, deliver(call, outcome.std, np.finfo(call.inputs.dtype).dtype, "hypot"))
    if not outcome.is_dense.any():
        return found
    pairs = zip(found, np.broadcast_to(outcome.is_dense, len(found)), strict=True)
    return [None if is_none else std for std, is_none in pairs]


def frozen(result: Result, state: State) -> Result:
    """The result of a channel that the callback stopped, while others went on."""
    if state.iteration == result.iterations:
        return result
    result = dataclasses.replace(result, x=state.x, status=Status.STOPPED, success=False)
    residuals = result.residuals[: state.iteration]
    return dataclasses.replace(result, iterations=state.iteration, residuals=residuals)


def _statuses(part: Part) -> tuple[list[Status], NDArray[Any]]:
    """The different statuses, with their advice, and which of them each signal has."""
    outcome, options, problem = part.outcome, part.call.options, part.call.problem
    is_beyond = problem.has_model & (outcome.entries > _ROUGHLY * problem.model.k + 2)
    keys = 16 * part.status + outcome.success + 2 * outcome.is_picture + 4 * is_beyond
    keys = keys + 8 * (outcome.doubt > 0)
    is_greedy = registry.name_of(options.solver) in registry.GREEDY
    used = options.used() if is_greedy else options.used() | {"bayesian"}
    found: list[Any] = [None] * (16 * len(Ending.NAMES))
    for key in set(keys.tolist()):
        facts = {fact for at, fact in enumerate(_FACTS) if key >> at & 1}
        found[key] = advised(Status(Ending.NAMES[key // 16]), frozenset(used | facts))
    return found, keys


def _models(part: Part) -> tuple[list[Model], NDArray[Any]]:
    """The different models, given or learned, and which of them each signal has."""
    outcome, problem = part.outcome, part.call.problem
    if problem.has_model or outcome.sizes is None:
        models, which = [problem.model], np.zeros(1, int)
    else:
        sizes = outcome.sizes
        models, which = distinct_models(problem.model, sizes.k, sizes.paths, sizes.budget)
        # The budget of paths with gaps takes a matching, which only a result is worth.
        has_gaps = outcome.is_exact & (sizes.paths > 0) & (outcome.entries < sizes.k)
        if has_gaps.any():
            flat = HOST.upload(problem.backend.download(outcome.support)[has_gaps, 0])
            supports = HOST.download(problem.layout.shaped(flat))
            which[has_gaps] = len(models) + np.arange(len(supports))
            budgets = map(support_emd, supports)
            paths = sizes.paths[has_gaps].tolist()
            models += map(CEMD, repeat(problem.model.shape), paths, budgets)
    if not problem.has_model and outcome.is_picture.any():
        which = np.where(outcome.is_picture, len(models), which)
        models.append(Image(problem.model.shape))
    return [model.inner if isinstance(model, Paired) else model for model in models], which


def _warnings(part: Part) -> set[str]:
    outcome, call = part.outcome, part.call
    found = {advice.CONVERTED} if outcome.is_converted.any() else set()
    if outcome.refutes_model.any():
        found.add(advice.REFUTED)
    if call.options.holdout and (outcome.is_parallel | outcome.is_blurred | ~call.is_fair).any():
        found.add(advice.UNFAIR_HOLDOUT)
    is_failed = (call.problem.history.iterations > 0) & ~outcome.success
    if not is_failed.any():
        return found
    problem, m = call.problem, int(call.problem.system.readings.min())
    if problem.has_model and not outcome.is_picture.any() and m <= problem.model.k:
        found.add(advice.too_few(m, problem.model.k))
    ran_away = (part.status == Ending.DIVERGED) & (outcome.misfit > 2)  # so nothing cancelled
    figures = np.broadcast_arrays(outcome.misfit, outcome.cancellation * ~ran_away, outcome.doubt)
    misfits, cancellations, doubts = (each[is_failed] for each in figures)
    solver = registry.name_of(call.options.solver)
    return found | advice.about_results(misfits, cancellations, doubts, solver)


def _from_residual(part: Part) -> tuple[Iterable[Any], NDArray[np.float64] | None]:
    """Each result's offset; and the errors that held readings show, (signals, channels)."""
    call, outcome, problem = part.call, part.outcome, part.call.problem
    readings, stand_in = problem.readings.seen_as(outcome.stand_in.values), outcome.stand_in
    if not (call.options.holdout or readings.offsets):
        return repeat(0.0), None
    made, c = readings.prediction(outcome.x, stand_in.weights)
    offsets: Iterable[Any] = repeat(0.0)
    if readings.offsets:
        is_number = readings.offsets.is_constant and c.shape[2] == 1
        offsets = c.ravel().tolist() if is_number else map(np.array, c.reshape(-1, c.shape[2]))
    if not call.options.holdout:
        return offsets, None
    A, y = call.inputs.A, readings.on_host(readings.y)
    weights, residual = call.weights * (call.held | (stand_in.weights > 0)), y - sum(made)
    if readings.sensor is not None:
        weights, y = (call.weights > 0).astype(float), made[0] + made[1]
        residual = holdout.equivalent_errors(readings.sensor, made, call.held & (weights > 0))
    k = problem.k if problem.has_model or outcome.sizes is None else outcome.sizes.k
    free = np.where(outcome.is_picture, 1, np.maximum(1, k // readings.parts))
    size = A.shape[1] if A.orthogonal and readings.parts == 1 else 0
    given = y - made[1], residual, weights, call.held, call.noise, free, size
    return offsets, holdout.estimated_error(*given)
