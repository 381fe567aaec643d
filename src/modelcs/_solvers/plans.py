"""Every solver's name and stages, with the reason for each tuned constant."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .. import _checks
from .._backend import Array
from .._operators.base import LinearMap
from .._operators.median import require_expander
from .._priors.supports import has_paths
from . import am_cosamp, am_iht, am_iht_rip1, column_search, htp, model_cosamp, model_iht, polish
from .base import Limits, Solver, Stage
from .message_passing import solver as message_passing
from .problem import Problem
from .sparse_bayes import solver as sparse_bayes
from .sparse_bayes import survey, working_set

# Least squares settles in a few steps; gradient steps creep, and not steadily.
_PURSUIT = Limits(max_iter=200, patience=10, progress=1e-3)
_GRADIENT = Limits(max_iter=1000, patience=25, progress=1e-3)
# Where a better stage follows or has run, HTP gives way as soon as it slows down.
_BRIEF = Limits(max_iter=200, patience=3, progress=0.03)
_MOST_LOAD = 0.42  # k / m, beyond which HTP hardly ever finds paths

_HTP = Stage("htp", partial(htp.advance, htp.HTP()), _PURSUIT)

# No noise and Gaussian amplitudes: cheaper, and the stronger where that is true. Near the fewest
# measurements it crosses a long plateau, hence the patience. At its least risk HTP can finish.
_PLAIN = Stage(
    "message-passing",
    partial(
        message_passing.advance,
        message_passing.Settings(learns=False, first_noise=1e-12, step=0.8, most_kept=0.9),
    ),
    Limits(max_iter=250, patience=30, progress=0.01, least_risk=1e-4),
    when=lambda problem: problem.A.shape[0] > problem.model.k,
    whiten=False,
    needs_exact_signal=True,
)

# A prior that changes under the messages needs more damping. The noise starts at 20 dB, from
# where it falls faster than it would rise.
_LEARNING = Stage(
    "message-passing",
    partial(
        message_passing.advance,
        message_passing.Settings(learns=True, first_noise=1e-2, step=0.7, most_kept=0.8),
    ),
    Limits(max_iter=150, patience=14, progress=0.03, least_risk=1e-7),
    whiten=False,
    # Smooth signals improve steadily, with no plateau to cross.
    limits_if_smooth=Limits(max_iter=150, patience=10, progress=0.04, least_risk=1e-7),
)

# Each draw is cheap and seldom right. Its risk is the share of columns that are left.
_COLUMN_SEARCH = replace(
    _PLAIN,
    step=column_search.advance,
    limits=Limits(max_iter=600, patience=200, progress=1e-3, least_risk=1e-9),
    when=column_search.applies,
    continues=True,
    answers=False,
)

# Turns a nearly exact estimate into an exact one.
_FINISH = replace(
    _HTP, name="message-passing", limits=_BRIEF, continues=True, answers=False, finishes=True
)

# Where a pursuit has come close, this is as accurate as message passing at a fraction of its cost.
# But it fills a model that is too large with noise, which a learned prior does not.
_POLISH = Stage(
    "message-passing",
    partial(polish.advance, 0.85),
    Limits(max_iter=30, patience=5, progress=0.05, least_risk=1e-4),
    when=polish.applies,
    continues=True,
    needs_residual_below=0.35,
    certifies=True,
)

_MESSAGE_PASSING = (
    _PLAIN,
    _COLUMN_SEARCH,
    replace(_FINISH, when=_PLAIN.when, needs_exact_signal=True),
    _LEARNING,
    _FINISH,
    # Only to tell whether the rest is noise.
    replace(_POLISH, step=partial(polish.advance, 0.0), answers=False, finishes=True),
)

# Three rounds thin out a crowd of parallel columns, and more gain nothing. Assuming twice the
# noise keeps most chance entries out; assuming five times, weak signals never get started.
_FOCUS = Stage(
    "sparse-bayes",
    partial(sparse_bayes.advance, sparse_bayes.Settings(rounds=3, fall=0.05, caution=2.0)),
    Limits(max_iter=40, patience=3, progress=0.005, least_risk=1e-7),
    whiten=False,
)
_REFIT = replace(
    _FOCUS, step=sparse_bayes.refit, limits=Limits(8, 1, 0.01), continues=True, answers=False
)
_SPARSE_BAYES = (
    _FOCUS,
    _REFIT,
    # Many entries for the measurements, as in tomography, need a start that weighs all at once.
    replace(_FOCUS, step=survey.advance, limits=Limits(15, 3, 0.01), answers=False),
    replace(_FOCUS, continues=True),
    _REFIT,
)


def _is_coherent(problem: Problem) -> bool:
    """A large working set is slow unless columns are local, and of no use at few measurements."""
    coherence, load = problem.system.coherence, problem.model.k / problem.A.shape[0]
    is_cheap = coherence.is_local or working_set.width(problem) <= 512
    return coherence.closest > 0 and load < (1 if is_cheap else 0.25)


_DEFAULT = (
    *(replace(stage, when=_is_coherent) for stage in _SPARSE_BAYES),
    *(
        replace(stage, is_second_opinion=True)
        for stage in (
            replace(
                _HTP,
                limits=_BRIEF._replace(close=0.1),
                when=lambda problem: has_paths(problem.model) and problem.load < _MOST_LOAD,
            ),
            # Without paths, HTP is cheap and often exact in the end, so it gets all its time.
            replace(_HTP, when=lambda problem: not has_paths(problem.model)),
            _POLISH,
            replace(_FINISH, when=polish.applies, needs_residual_below=0.01),
            *_MESSAGE_PASSING,
        )
    ),
)


class Plan(NamedTuple):
    """What a solver hands the engine."""

    name: str
    stages: tuple[Stage, ...]
    """From the cheapest."""
    gives_probability: bool = False
    require: Callable[[LinearMap, Array, bool], None] | None = None
    """Refuses an operator, data or an offset that the solver cannot use."""

    def stages_for(self, problem: Problem) -> list[Stage]:
        """Those that suit a problem."""
        return [stage for stage in self.stages if stage.when is None or stage.when(problem)]


def _alone(name: str, advance: Any, limits: Limits, **fields: Any) -> Callable[[Any], Plan]:
    def plan(solver: Any) -> Plan:
        has_tail = getattr(solver, "tail", None) is not None
        stage = Stage(name, partial(advance, solver), limits, may_leave_model=has_tail, **fields)
        return Plan(name, (stage,))

    return plan


def _rip1(solver: Any) -> Plan:
    # The median needs the rows as they are.
    stages = _alone("am-iht-rip1", am_iht_rip1.advance, _GRADIENT, whiten=False)(solver).stages
    return Plan("am-iht-rip1", stages, require=require_expander)


_PLANS: dict[type[Solver], Callable[[Any], Plan]] = {
    am_iht.AMIHT: _alone("am-iht", am_iht.advance, _GRADIENT),
    am_cosamp.AMCoSaMP: _alone("am-cosamp", am_cosamp.advance, _PURSUIT),
    am_iht_rip1.AMIHTRIP1: _rip1,
    model_iht.ModelIHT: _alone("model-iht", model_iht.advance, _GRADIENT),
    model_cosamp.ModelCoSaMP: _alone("model-cosamp", model_cosamp.advance, _PURSUIT),
    htp.HTP: _alone("htp", htp.advance, _PURSUIT),
    message_passing.MessagePassing: lambda _: Plan("message-passing", _MESSAGE_PASSING, True),
    sparse_bayes.SparseBayes: lambda _: Plan("sparse-bayes", _SPARSE_BAYES, True),
}
_BY_NAME = {plan(kind()).name: kind for kind, plan in _PLANS.items()}
NAMES = ("auto", *_BY_NAME)


def as_solver(solver: Any) -> Solver | None:
    """Check a `solver` argument. None stands for "auto"."""
    if isinstance(solver, Solver):
        return solver
    if any(solver is kind for kind in _PLANS):
        return solver()
    name = _checks.one_of("solver", solver, NAMES)
    return None if name == "auto" else _BY_NAME[name]()


def plan_of(solver: Any) -> Plan:
    """The plan for a `solver` argument."""
    if (solver := as_solver(solver)) is None:
        return Plan("auto", _DEFAULT, gives_probability=True)
    return next(plan for kind, plan in _PLANS.items() if isinstance(solver, kind))(solver)
