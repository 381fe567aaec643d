"""The default's likelihood: Gaussian noise, but for some readings that are wrong.

Most problems have none, so they are first solved as Gaussian. Unless what that leaves rules them
out, a solver learns which readings are wrong as it goes. Its errors give the weights of a stand-in,
under which its answer is finished. The evidence then decides between the two explanations.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._likelihoods.stand_in import StandIn
from .._problem.problem import Problem
from .._problem.routing import band_of, by_kind, prefer, resume, where
from .._verdict import wrong_readings
from .._verdict.residuals import MOST_DOUBT
from .._verdict.verdict import Outcome
from .converters import Learner, posterior_with_likelihood
from .pictures.solver import picture_with_likelihood
from .pursuit import pursuit_with_likelihood

_Solver = Callable[[Problem], Outcome]

_BEYOND_CHANCE, _EVIDENT, _POSSIBLE = 8.0, 3.0, -3.0  # log odds
_MARKED = 0.1  # the log evidence for each reading that weights must gain, if they bring no success
_UNSEEN = 1e-3  # of a column's energy: without that much, wrong readings could as well be an entry


def without_outliers(problem: Problem, solver: _Solver) -> Outcome:
    """The solver's outcome under learned weights, or its first where the noise looks Gaussian."""
    first, suspecting = solver(problem), partial(_suspecting, solver)
    is_open = (first.is_heavy | ~first.success) & ~first.is_exact & (first.misfit < np.inf)
    return where(problem, is_open, lambda some, old: by_kind(some, suspecting, old), first)


def picture_without_outliers(problem: Problem, solver: _Solver) -> Outcome:
    """The same for a solver of pictures."""
    is_evident = wrong_readings.log_odds(problem, first := solver(problem)) > 3 * _BEYOND_CHANCE
    return resume(problem, is_evident, partial(_again, solver, picture_with_likelihood), first)


def _suspecting(solver: _Solver, problem: Problem, first: Outcome) -> Outcome:
    """A pursuit is quick, if the outliers stand out. Weighing all possibilities finds the rest."""
    odds = wrong_readings.log_odds(problem, first)
    has_much_to_gain = ~first.success & (first.misfit > MOST_DOUBT)
    is_quick = odds > np.where(has_much_to_gain, _EVIDENT, _BEYOND_CHANCE)
    is_quick &= ~first.is_parallel & _has_spare_readings(problem, first)
    best = resume(problem, is_quick, partial(_again, solver, pursuit_with_likelihood), first)
    odds = odds if best is first else wrong_readings.log_odds(problem, best)
    has_some = np.any(best.stand_in.weights != best.stand_in.given, axis=(1, 2))
    is_suspect = has_some | (best.doubt > 0)
    is_open = (odds > np.where(is_suspect, _POSSIBLE, _BEYOND_CHANCE)) & ~best.is_exact
    return resume(problem, is_open, partial(_again, solver, posterior_with_likelihood), best)


def _has_spare_readings(problem: Problem, outcome: Outcome) -> NDArray[np.bool_]:
    """Without them, so many entries would fit whatever readings were kept."""
    return outcome.entries * (1 + 2 / problem.y.shape[1]) < problem.system.readings


def _again(solver: _Solver, learner: Learner, problem: Problem, old: Outcome) -> Outcome:
    own, found = learner(problem)
    readings, given = problem.readings, problem.stand_in.given
    errors = np.nan_to_num(found.learned.errors(readings.on_host(readings.y)))
    factors, _ = wrong_readings.learned(problem, errors)
    if not old.is_dense.any():  # or else the prior fills in what is unseen
        factors = np.where(readings.irreplaceable(given * factors, given, _UNSEEN), 1, factors)
    stand_in = StandIn(given, given * factors, (factors == 0) & (given > 0))
    guess = own.outward(problem.backend.keep(found.x, found.support))

    def finish(problem: Problem, old: Outcome, stand_in: StandIn, guess: Array) -> Outcome:
        new = solver(problem.under(stand_in).replace(guess=guess))
        after, before = (wrong_readings.log_evidence(problem, each) for each in (new, old))
        # Where the model is only roughly true, some readings always fit worse than others.
        margin = np.where(new.success, _EVIDENT, _BEYOND_CHANCE + _MARKED * problem.system.readings)
        is_better = _has_spare_readings(problem, new) | new.success & bool(band_of(problem))
        is_better &= after > before + margin
        is_better &= new.success | ~old.success
        # A picture can absorb outliers, so its fit is no evidence against the learner's finding.
        return prefer(problem, np.where(old.is_dense, new.misfit < 1, is_better), new, old)

    is_new = np.abs(stand_in.weights - old.stand_in.weights) > given / 2
    return resume(problem, np.any(is_new.reshape(len(is_new), -1), 1), finish, old, stand_in, guess)
