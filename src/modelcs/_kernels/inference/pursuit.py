"""Whole runs for plain sparsity: the compiled twins of `_solvers.pursuit` and `_solvers.polish`.

Those have the equations. Here one signal is finished before the next begins, so that all its work
stays in cache. Signals have one channel. Each row of `norms` gets a run's squared residuals, and
`steps` their number, which stays 0 if a support outgrows `width`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, vector_kernel
from .elementary import exp
from .least_squares import Design, dot, factorise, fetch, fit, is_independent, room

Arrays = tuple[NDArray[Any], ...]


@helper
def _energy(value: Any) -> Any:
    return (np.conj(value) * value).real


@helper
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def _adjoint(
    design: Design, signal: int, residual: NDArray[Any], u: NDArray[Any], out: NDArray[Any]
) -> None:
    """`out = A^H residual`, from four stored rows at a time. u is room for m numbers."""
    matrices, which, is_transposed, gains, scale = design
    matrix, row_gains = matrices[which[signal % len(which)]], gains[signal % len(gains)]
    (rows, length), zero = matrix.shape, out.dtype.type(0)
    for i in range(len(u)):
        u[i] = np.conj(residual[i]) * row_gains[i]
    for j in range(len(out)):
        out[j] = zero
    for at in range(0, rows, 4):
        second, third, last = min(at + 1, rows - 1), min(at + 2, rows - 1), min(at + 3, rows - 1)
        a, b, c, d = matrix[at], matrix[second], matrix[third], matrix[last]
        if is_transposed:
            p = q = r = s = zero
            for i in range(length):
                p, q, r, s = p + a[i] * u[i], q + b[i] * u[i], r + c[i] * u[i], s + d[i] * u[i]
            out[at], out[second], out[third], out[last] = p, q, r, s
        else:
            p, q = u[at], u[second] if second > at else zero
            r, s = u[third] if third > second else zero, u[last] if last > third else zero
            for j in range(length):
                out[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
    factors = scale[signal % len(scale)]
    for j in range(len(out)):
        out[j] = np.conj(out[j]) * factors[j]


@helper
def _sparsity_factor(left: float, gradient: NDArray[Any], freedom: float, m: float) -> float:
    seen = dot(gradient, gradient, len(gradient)).real / max(len(gradient) - freedom, 1.0)
    return seen * max(m - freedom, m / 10) / left if left > 0 else 0.0


@helper
def _chance(log_trials: float, half: float) -> float:
    return (np.sqrt(2 * half) - 1 + np.sqrt(2 * log_trials)) ** 2 / (2 * half)


@helper
def _want(
    energy: NDArray[Any], level: float, k: int, wanted: NDArray[Any], bits: NDArray[Any]
) -> None:
    """The entries above the level, and at least the k largest. Among equals the first win."""
    count = 0
    for j in range(len(energy)):
        wanted[j] = energy[j] > level
        count += wanted[j]
    if count >= k:
        return
    for j in range(len(bits)):  # these are in the same order, and their maximum vectorises
        bits[j] = -1 if wanted[j] else np.float64(energy[j]).view(np.int64)
    for _ in range(k - count):
        top, at = -1, len(bits)
        for j in range(len(bits)):
            top = max(top, bits[j])
        for j in range(len(bits)):
            at = min(at, j if bits[j] == top else len(bits))
        wanted[at], bits[at] = True, -1


@vector_kernel
def pursue(
    design: Design,
    y: NDArray[Any],
    figures: NDArray[np.float64],
    rule: tuple[int, int, float, float, float, float],
    width: int,
    first: int,
    stop: int,
    gram: NDArray[Any],
    best: Arrays,
    steps: NDArray[Any],
    norms: NDArray[Any],
) -> None:
    """`figures` has for each signal: its readings, the least |S|, its unexplained energy, and
    `Stopping.close`. The `rule` has the model's k or 0, `Stopping`'s patience, progress and goal,
    `Problem.half`, and the rounding error. `best` has the fields of an `Iterate`. If not empty,
    `gram` has the rows `A^H a`, from which a gradient takes a few entries for each column."""
    (k, patience, progress, goal, half, eps), (m, n) = rule, (y.shape[2], best[0].shape[2])
    work, lowest, energy = room(y, width, n), np.empty(norms.shape[1] + 1), np.empty(n)
    x, gradient, residual = np.empty(n, y.dtype), np.empty(n, y.dtype), np.empty(m, y.dtype)
    used, wanted, u = np.empty(n, np.bool_), np.empty(n, np.bool_), np.empty(m, y.dtype)
    correlation, scratch = np.empty(n, y.dtype), np.empty(n, np.int64)
    for signal in range(first, stop):
        readings, head, beyond = figures[signal, 0], figures[signal, 1], figures[signal, 2]
        power, lowest[0] = dot(y[signal, 0], y[signal, 0], m).real, np.inf
        for j in range(n):
            wanted[j] = False
        for step in range(norms.shape[1] + 1):
            for j in range(n):
                used[j], x[j] = wanted[j], 0
            _copy(y[signal, 0], residual)
            size = factorise(design, signal, used, eps, work)
            if size < 0:
                steps[signal] = 0
                break
            fit(size, eps, work, x, residual)
            if step == 0 or len(gram) == 0:
                _adjoint(design, signal, residual, u, gradient)
                _copy(gradient, correlation)
            else:
                _copy(correlation, gradient)
                for at in range(size):
                    value, row = x[work[0][at]], gram[work[0][at]]
                    for j in range(n):
                        gradient[j] -= value * row[j]

            left = dot(residual, residual, m).real
            s = _sparsity_factor(left, gradient, float(size), readings)
            noise = left / max(readings - 2 * size, max(readings - size, 1.0) / 4)
            gain = 1 / s if s > 0 else 0.0
            for j in range(n):
                energy[j] = _energy(x[j] + gradient[j] * gain)
            occam = min(0.2 * np.log(power / (noise * min(readings, n))), 1.5)
            cost = max(np.log(n / (max(size - k, 1.0) if k else max(size, head))) + occam, 2.0)
            v = noise * gain + goal**2 * power / readings
            _want(energy, v * _chance(cost, half), k, wanted, scratch)
            if step == 0:
                continue

            changes, surprises, level = 0.0, 0, v * _chance(np.log(n) + 2, half)
            for j in range(n):
                change = energy[j] if wanted[j] != used[j] else 0.0
                changes, surprises = changes + change, surprises + (change > level)
            is_final = changes * s <= progress * left and surprises == 0
            score = np.sqrt(max(left + beyond, noise * readings) / (power + beyond))
            steps[signal], norms[signal, step - 1] = step, left
            if is_final or score < lowest[step - 1]:
                _copy(x, best[0][signal, 0])
                _copy(used, best[1][signal, 0])
                _copy(residual, best[2][signal, 0])
                _copy(gradient, best[3][signal, 0])
                best[4][signal, 0, 0] = is_independent(size, work)
                best[5][signal, 0, 0], best[6][signal, 0, 0] = np.sqrt(noise * readings), is_final
            lowest[step] = min(score, lowest[step - 1])
            before = lowest[max(step - (1 if lowest[step] < figures[signal, 3] else patience), 0)]
            if is_final or score < goal or lowest[step] >= (1 - progress) * before:
                break


@vector_kernel
def polish(
    design: Design,
    y: NDArray[Any],
    figures: NDArray[np.float64],
    rule: tuple[float, float, float, float, float],
    width: int,
    first: int,
    stop: int,
    start: Arrays,
    last: Arrays,
    steps: NDArray[Any],
    norms: NDArray[Any],
) -> None:
    """`figures` has for each signal: its readings, and the prior's k. The `rule` has the
    probabilities that are certain and negligible, the change that is settled, `Problem.half`, and
    the rounding error. `start` has the fields of a `Fit`, and `last` those of an `Iterate`."""
    (certain, negligible, settled, half, eps), (m, n) = rule, (y.shape[2], last[0].shape[2])
    work, real = room(y, width, n), last[3].dtype.type
    r, before, gradient = np.empty(n, y.dtype), np.empty(n, y.dtype), np.empty(n, y.dtype)
    used, u = np.empty(n, np.bool_), np.empty(m, y.dtype)
    for signal in range(first, stop):
        x, residual = last[0][signal, 0], last[2][signal, 0]
        probability, variance = last[3][signal, 0], last[4][signal, 0]
        readings, k, freedom = figures[signal, 0], figures[signal, 1], 0.0
        power, odds = dot(y[signal, 0], y[signal, 0], m).real, np.log(k / max(n - k, 0.01))
        _copy(start[0][signal, 0], x)
        _copy(start[2][signal, 0], residual)
        _copy(start[3][signal, 0], gradient)
        for j in range(n):
            freedom += start[1][signal, 0, j]
        for step in range(norms.shape[1]):
            left = dot(residual, residual, m).real
            s = _sparsity_factor(left, gradient, freedom, readings) + 1e-12
            v = (left / max(readings - freedom, readings / 10) + 1e-14 * power / readings) / s
            gain = power / k / (power / k + v)
            slope, level = half * gain / v, odds + half * np.log(v / (power / k + v))
            freedom = 0.0
            for j in range(n):
                r[j], before[j] = (x[j] + gradient[j] * real(1 / s)) * real(gain), x[j]
                energy = _energy(r[j])
                off = exp(np.float32(min(max(-energy * slope / gain**2 - level, -40.0), 40.0)))
                on = np.float32(1) / (np.float32(1) + off)
                probability[j], variance[j] = on, on * (gain * v + off * on * energy)
                freedom += variance[j] / v
            _copy(y[signal, 0], residual)
            for j in range(n):
                used[j], x[j] = probability[j] > certain, 0
            for j in range(n):
                if probability[j] > negligible and not used[j]:
                    x[j] = r[j] * probability[j]
                    fetch(design, signal, j, u)
                    for i in range(m):
                        residual[i] -= x[j] * u[i]
            size = factorise(design, signal, used, eps, work)
            if size < 0:
                steps[signal] = 0
                break
            fit(size, eps, work, x, residual)

            change = 0.0
            for j in range(n):
                change += _energy(x[j] - before[j])
                last[1][signal, 0, j] = probability[j] > 0.5
            steps[signal], norms[signal, step] = step + 1, dot(residual, residual, m).real
            last[5][signal, 0, 0] = np.sqrt(v * freedom / power)
            if change < settled * v * readings or step + 1 == norms.shape[1]:
                break
            _adjoint(design, signal, residual, u, gradient)
