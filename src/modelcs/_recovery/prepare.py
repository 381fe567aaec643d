"""The step that prepares: from checked inputs to one `Problem` for the whole batch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch, backend_of
from .._likelihoods.instrument import arranger, instrument_of
from .._likelihoods.stand_in import StandIn
from .._models.base import Model
from .._models.image import Image
from .._models.layout import Layout
from .._models.paired import Paired, PairedLayout
from .._operators import real_parts
from .._operators.adjoint_check import mismatch
from .._operators.base import is_column_major
from .._operators.dense import Dense
from .._operators.median import require_expander
from .._operators.probed import is_small
from .._operators.sparse import SparseMatrix
from .._operators.stacked import Stacked
from .._problem.problem import Problem
from .._problem.readings import Readings
from .._problem.tolerances import Tolerances
from .._solvers import registry
from . import advice, holdout
from .inputs import Inputs
from .options import Options


@dataclass(frozen=True)
class Call(Batch):
    """A problem, and what its results need besides."""

    problem: Problem
    weights: NDArray[np.float64]
    """The user's, (signals, channels, readings)."""
    held: NDArray[np.bool_]
    """The readings that `holdout` keeps back, likewise."""
    is_fair: NDArray[np.bool_]
    """Whether those can measure the error."""
    noise: NDArray[np.float64]
    """The stated norms, or 0: (signals, channels)."""
    inputs: Inputs
    options: Options
    layout: Layout
    """That of the user's signal."""
    warnings: tuple[str, ...]
    """Those that can be given before it runs."""


def prepare(inputs: Inputs, model: Model, options: Options) -> Call:
    """`model` is the given one, or else a stand-in of the right shape."""
    backend, weights, count = backend_of(inputs.y), _shared(inputs.weights), inputs.y.shape[0]
    layout = own_layout = Layout(
        tuple(model.shape), is_column_major(options.order, inputs.A, tuple(model.shape))
    )
    if registry.name_of(options.solver) == "am-iht-rip1":
        require_expander(inputs.A, inputs.y, inputs.offsets is not None, weights)
    channels = count if options.joint else 1
    weights = weights[None] if options.joint else weights[:, None]
    noise = options.noise_levels(count).reshape(-1, channels)
    used = (weights > 0).sum(axis=(1, 2)) * (channels / weights.shape[1])
    readings, error = _readings(inputs, channels, np.hypot.reduce(noise, axis=1) / np.sqrt(used))
    if options.likelihood is not None:
        arrange = arranger(inputs.A, inputs.places)
        y = readings.on_host(readings.y)
        sensor = instrument_of(options.likelihood).sensor(y, weights > 0, arrange)
        readings = readings.replace(sensor=sensor)

    x0 = inputs.x0
    if x0 is not None:
        x0 = readings.inward(layout.flat(x0))
        x0 = backend.xp.broadcast_to(x0, (count, x0.shape[1]))
        x0 = backend.xp.reshape(x0, (count // channels, channels, -1))
    if readings.is_paired:
        if isinstance(model, Image):
            raise ValueError('an Image needs an A that is complex-linear, or values="real"')
        model, layout = Paired(model), PairedLayout((2, *model.shape), inner=layout)
    held, is_fair = np.zeros((1, 1, 1), bool), np.ones(1, bool)
    if options.holdout:
        held, is_fair = holdout.held_back(readings, weights, options.holdout)
    is_picture = isinstance(model, Image)
    stand_in = StandIn.gaussian(_shared(weights * ~held))
    problem = Problem.of(
        readings,
        stand_in if readings.sensor is None else readings.first_sites(stand_in.given, 0.0)[1],
        normalize=bool(options.normalize) or is_picture,
        model=model,
        has_model=options.has_model,
        k=np.array([model.k]),
        layout=layout,
        nonnegative=options.values == "nonnegative",
        tolerances=Tolerances.create(options.tol, inputs.eps),
        x0=x0,
    )
    warnings = (advice.about_adjoint(error),) if error else ()
    return Call(problem, weights, held, is_fair, noise, inputs, options, own_layout, warnings)


def _shared(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """One row, if all signals have the same: the work on A is then done once."""
    return weights[:1] if len(weights) == 1 or (weights == weights[:1]).all() else weights


def _readings(inputs: Inputs, channels: int, noise: NDArray[Any]) -> tuple[Readings, float]:
    """With the relative error of A's adjoint."""
    A, y, backend = inputs.A, inputs.y, backend_of(inputs.y)
    if inputs.offsets and len(inputs.offsets.columns) < A.blocks:  # which ties the blocks together
        A = SparseMatrix(A.sparse(y)) if A.sparse(y) is not None else Dense(A.written_out(y))
    is_paired = not (inputs.is_real or A.complex_linear)
    parts = 2 if backend.is_complex(y) and (inputs.is_real or is_paired) else 1
    if parts == 2:
        y = real_parts.split(y, A.blocks)
        A = real_parts.RealParts(A, True) if is_paired else real_parts.of_real_signals(A, y)
    error = mismatch(A, y) if inputs.A.foreign else 0.0
    if error and is_small(A):
        A = Dense(A.columns(backend.upload(np.arange(A.shape[1])[None]), y)[0, ...].T)
    if isinstance(A, Stacked):
        A = A.beside(y)
    y = backend.xp.reshape(y, (-1, channels, y.shape[1]))
    return Readings(A, y, parts, is_paired, inputs.offsets, noise, None), error
