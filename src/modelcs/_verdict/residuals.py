"""What an answer leaves of y: how much, and whether it is noise.

Entries that were missed come back through the adjoint as white as noise. So a white residual is
weighed against its rivals: fewer entries in more noise, and the tail of a compressible signal.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._models.base import Sparse
from .._problem.answers import Answers, Findings, Fit, Sizes
from .._problem.problem import Problem, relative
from .._problem.routing import where
from .census import Census, Sums, census_of, entries_of, evened, sums_of
from .description import Entries, describe, may_have_paths
from .directions import shuns_weak_directions
from .fewer import can_weigh_fewer, doubtful_share
from .tails import log_odds_of_tail, usual_sparsity_factor
from .whiteness import excess_kurtosis

MOST_ERROR, MOST_DOUBT = 0.2, 0.07
"""The expected error of a success, and the part of it that a wrong support may cause."""
MOST_NOISE = 0.5
"""Relative to y. A residual above this may hold any number of entries."""
FALSE_ALARM = 1e-3
"""The chance that white noise fails one of the tests."""
HEAVY, _TOO_HEAVY = 3.0, 4.5  # standard deviations of a kurtosis: worth a look, and not noise
_FILLED = 0.85  # of a model's entries; with fewer, its prior would fill the rest with noise
_LUCK = 12.0  # a log likelihood ratio that a choice among supports practically never gains
_ROUGHLY = 1.25  # users know their noise to about this factor
_FULL = 0.7  # the share of a rough rank from which a support's size calls for the exact one


def can_polish(problem: Problem) -> bool:
    """Whether every entry is seen in about the same noise, so that a fit leads to the posterior."""
    system = problem.system
    return system.normalized and system.blocks == 1 and not problem.has_parallel


def is_within_stated(
    problem: Problem, noise: NDArray[Any], spare: NDArray[Any]
) -> NDArray[np.bool_]:
    """Whether a `noise` learned from so many `spare` readings agrees with any stated one."""
    return (problem.noise == 0) | (noise <= problem.noise * (_ROUGHLY + 2 / np.sqrt(spare)))


def examine(problem: Problem, answers: Answers) -> Answers:
    """The answers with their findings."""
    fit = answers.as_fit()
    if answers.is_mean.any():
        fit = where(problem, answers.is_mean, _least_squares, Fit(fit.x, fit.support, fit.residual))
    if fit.gradient is None and (answers.misfit > problem.tolerances.exact).any():
        fit = fit.replace(gradient=problem.A.adjoint(fit.residual))
    left = sums_of(problem, fit)
    misfit = relative(problem, left.whole)
    entries, is_close = entries_of(problem, fit, misfit), misfit <= problem.tolerances.exact
    left = evened(problem, fit, left, entries)
    census = census_of(problem, entries, left, is_close)
    sizes, free, log_size, fills_model = _described(problem, entries, census, is_close)
    is_significant = _is_significant(problem, entries, misfit, log_size)
    is_exact = is_significant & is_close & (answers.misfit <= problem.tolerances.exact)
    usual, apart = usual_sparsity_factor(problem, fit, census)
    log_odds, doubt = np.full(len(misfit), -np.inf), np.zeros(len(misfit))
    if not (problem.has_parallel or is_exact.all()):
        log_odds = log_odds_of_tail(problem, census, usual)
    if not is_exact.all() and can_weigh_fewer(problem):
        is_plain = (sizes.paths == 0) & (
            isinstance(problem.model, Sparse) | (log_size == sizes.log_size)
        )
        naming = np.where(is_plain, np.inf, log_size / free)
        doubt = np.sqrt(doubtful_share(problem, entries, census, left.energy, apart, naming))
    kurtosis, is_white = _whiteness(problem, fit, entries, left, census, usual)
    (m, n) = problem.system.readings, problem.system.shape[1]
    visible = census.share * np.sqrt(np.minimum((n - census.strong) / m, 1))
    is_white &= log_odds < np.where(visible < MOST_DOUBT, _LUCK, 2)
    error, is_noise, is_plain = _noisiness(problem, census, free, log_size)
    is_noise &= is_white
    is_plain, is_tame, is_ample = _plausibility(problem, census, free + log_size, is_plain)

    # Where no polish can follow a fit, message passing finds the better estimate.
    is_best = can_polish(problem) | problem.is_parallel | answers.is_mean & (answers.error < np.inf)
    is_done = is_plain | is_tame & (np.hypot(error, doubt) < MOST_DOUBT)
    is_done &= is_noise & is_best & (doubt < np.maximum(error, MOST_DOUBT))
    # Outliers are no fault of the support, and no other solver would do better with them.
    is_gaussian = (kurtosis < _TOO_HEAVY) | (problem.system.blocks > 1)
    is_gaussian |= problem.readings.sensor is not None
    is_done |= is_white & is_gaussian & is_ample
    findings = Findings(
        fit=fit,
        misfit=misfit,
        noise=census.noise,
        error=error,
        variance=census.variance / np.maximum(1 - census.size / m, 0.01),
        visible=visible,
        doubt=doubt,
        tail=1 / (1 + np.exp(np.minimum(-log_odds, 700))),
        entries=census.strong,
        sizes=sizes,
        fills_model=fills_model,
        is_significant=is_significant,
        is_exact=is_exact,
        is_white=is_white & is_gaussian,
        is_heavy=kurtosis > HEAVY,
        is_plain=is_plain & is_significant,
        is_noise=is_noise & is_gaussian,
        is_singled_out=is_noise & is_gaussian & (is_plain | is_tame & is_significant),
        is_settled=is_exact | is_done & (is_gaussian | can_polish(problem)),
    )
    return answers.replace(findings=findings)


def _described(
    problem: Problem, entries: Entries, census: Census, is_close: NDArray[np.bool_]
) -> tuple[Sizes, NDArray[Any], NDArray[Any], NDArray[np.bool_]]:
    """The learned model; the k and `log_size` of that or the given one, whichever is the briefer;
    and whether the entries fill the given one."""
    model, total = problem.model, census.strong + census.hidden
    most = np.maximum(census.strong, problem.system.readings / 2)
    sizes = describe(problem, entries.where(census.is_strong), np.fmin(total, most), is_close)
    if not problem.has_model:
        return sizes, sizes.k, sizes.log_size, np.zeros(1, bool)
    is_held = _is_held(problem, census)
    is_given = is_held & (model.k + model.log_size < sizes.k + sizes.log_size)
    k = np.where(is_given, model.k, sizes.k)
    log_size = np.where(is_given, model.log_size, sizes.log_size)
    return sizes, k, log_size, is_held & (total > _FILLED * model.k - model.k**0.5)


def _is_held(problem: Problem, census: Census) -> NDArray[np.bool_]:
    """Whether the entries are few enough for any given model, but for a peak of the noise."""
    return (census.strong <= 1.01 * problem.model.k + 1) | (not problem.has_model)


def _plausibility(
    problem: Problem, census: Census, needed: NDArray[Any], is_plain: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
    """Three reasons to think that no run could do much better, where so many readings are `needed`.

    The fit explains far more than it costs. Or entries that it missed would do little harm, as no
    columns amplify them. Or the readings would have sufficed to find those too.
    """
    m, model, is_parallel = problem.system.readings, problem.model, problem.is_parallel
    if problem.has_model:  # which does not vouch for entries beyond it
        is_plain &= (census.strong <= model.k) | ~is_parallel | (m > needed)
    is_ample = problem.system.rank > needed * (1 + census.share) + 2 * _LUCK
    is_ample &= (problem.noise == 0) & (census.share < MOST_NOISE) & can_polish(problem)
    is_ample &= problem.has_model or not may_have_paths(model)
    return is_plain, ~is_parallel & _is_held(problem, census), is_ample


def _whiteness(
    problem: Problem, fit: Fit, entries: Entries, left: Sums, census: Census, usual: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The `excess_kurtosis` of the residual, and whether it is free of missed entries."""
    system, size, count = problem.system, census.size, census.strong
    m, n = system.readings, system.shape[1]
    # A fit takes more from some readings and columns than from others, which many channels show.
    half = 1 / (1 / problem.half + 2 * size / m / np.maximum(m - size, 1))
    s = np.minimum(census.s, 1)
    if not problem.has_parallel and system.is_correlated.any():
        s = np.minimum(s, usual)
    most = census.variance * s * problem.chance(math.log(n / FALSE_ALARM), half)
    is_white = (count < m) & (left.is_smooth == 0) & (left.largest < most)
    if system.blocks > 1:
        is_white &= ~_has_odd_block(problem, fit, entries, census.variance)
    elif not problem.has_parallel:
        # The entries that hide below the level add this much, which a large signal would show.
        hidden = census.hidden * (census.level * left.seen / np.maximum(n - size, 1)) ** 2 / 10
        squares = left.seen_squares - hidden
        is_white &= excess_kurtosis(left.seen, squares, n - size, half) < _TOO_HEAVY
        is_telling = is_white & system.is_correlated & (system.channels == 1)
        is_white &= ~where(
            problem, is_telling, shuns_weak_directions, count < 0, fit.residual, size
        )
    return excess_kurtosis(left.energy, left.squares, m, half), is_white


def _noisiness(
    problem: Problem, census: Census, k: NDArray[Any], log_size: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]:
    """For a white residual: the error that it causes, whether it is noise, and whether plainly so.

    The fit is described by k amplitudes, and one of `exp(log_size)` supports.
    """
    count, noise, share, is_told = census.strong, census.noise, census.share, problem.noise > 0
    spare = np.maximum(problem.system.readings - np.maximum(count, k - census.hidden - 1), 1e-9)
    freedom = 2 * problem.half * spare
    is_noise = (count > 0) & (share < MOST_NOISE) & is_within_stated(problem, noise, spare)
    # A run that is stuck near the phase transition gains little more than its description costs.
    description = (1 + 2 * problem.half) * k + 2 * log_size
    is_plain = is_told | (-freedom * np.log(share) > description + _LUCK)
    # Choosing among supports can shrink a residual with d real degrees of freedom by exp(-12 / d).
    stated = np.where(is_told, problem.noise / noise, np.inf)
    bound = np.minimum(np.exp(np.minimum(_LUCK / freedom, 50)), stated)
    return share * bound * np.sqrt(count / spare), is_noise, is_plain


def _least_squares(problem: Problem, mean: Fit) -> Fit:
    return problem.least_squares(mean.support, mean)


def _by_block(problem: Problem, entries: Entries) -> NDArray[Any]:
    """How many entries each block measures, (signals, blocks)."""
    blocks = problem.system.blocks
    return entries.by(entries.places % blocks, blocks)


def _is_significant(
    problem: Problem, entries: Entries, misfit: NDArray[Any], log_size: NDArray[Any]
) -> NDArray[np.bool_]:
    """A wrong support with f entries fits r independent measurements to a relative residual of rho
    with a probability of about `rho ** (r - f)`, and there are `exp(log_size)` supports to try."""
    system, free = problem.system, _by_block(problem, entries)
    digits = -problem.y.shape[1] * np.log(np.minimum(np.maximum(misfit, 1e-16), 1 - 1e-9))
    needed = log_size / digits
    if problem.has_model:  # only an exact fit shows that it needs no more of it than it uses
        whole = problem.model.log_size / digits + np.maximum(problem.model.k - free.sum(axis=1), 0)
        needed = np.where(misfit <= problem.tolerances.exact, needed, np.maximum(needed, whole))
    # Among parallel columns, the weakest directions are fitted to far fewer digits than y is.
    needed = needed * (1 + 2 * (problem.is_parallel & (misfit <= problem.tolerances.exact)))
    ranks = system.rank[:, None] / system.blocks
    # The spectrum is dear, so it is found only for a claim to have explained y that rests on it.
    is_doubtful = misfit <= np.maximum(problem.noise, problem.tolerances.exact)
    is_doubtful &= problem.is_parallel | (free > _FULL * ranks).any(axis=1) | (system.blocks > 1)
    if is_doubtful.any():
        wanted = int((free.sum(axis=1) + needed)[is_doubtful].max()) + 1
        if not (problem.has_parallel and system.shows_rank(wanted)):
            ranks = np.where(is_doubtful[:, None], system.exact_ranks, ranks)
    is_full = ranks > system.shape[1] / system.blocks - 0.5
    spare = np.where(is_full, system.readings[:, None] / system.blocks, ranks) - free
    return (misfit < 1) & ((spare >= 0.5) | (free == 0)).all(axis=1) & (spare.sum(axis=1) >= needed)


def _has_odd_block(
    problem: Problem, fit: Fit, entries: Entries, variance: NDArray[Any]
) -> NDArray[np.bool_]:
    """Whether a column of the signal has hardly a spare row, or leaves more than noise would."""
    from scipy.special import gammainccinv

    backend, blocks, half = problem.backend, problem.system.blocks, problem.half
    weights, offsets = problem.readings.for_rows(problem.stand_in.weights), problem.readings.offsets
    rows = np.count_nonzero(weights.reshape(*weights.shape[:2], blocks, -1), axis=3).mean(axis=1)
    spare = half * (rows - bool(offsets) * problem.readings.parts - _by_block(problem, entries))
    limits = gammainccinv(np.maximum(spare, 0.5), FALSE_ALARM / blocks) * variance[:, None] / half
    energies = backend.download(problem.energy(fit.residual)).reshape(entries.count, blocks, -1)
    return (energies.sum(axis=2) >= limits * (spare >= 1)).any(axis=1)
