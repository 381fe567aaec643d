"""The algorithms and theorems as the paper states them."""

import itertools

import numpy as np
import pytest

import modelcs as mc
from modelcs import theory
from tests.problems import easy, error, two_paths


def iterates(A, y, model, solver, count):
    seen = []
    options = {"normalize": False, "tol": 0, "max_iter": count}
    mc.recover(A, y, model, solver, callback=lambda state: seen.append(state.x.ravel()), **options)
    assert len(seen) == count
    return seen


def transcription(name, A, y, H, T, count):
    x = np.zeros(A.shape[1])
    for _ in range(count):
        r = y - A @ x
        b = A.T @ r
        if name == "rip1":
            b = np.array([np.median(r[column != 0]) for column in A.T]) / A.max()
        if name == "cosamp":
            S, z = H(b) | (x != 0), np.zeros_like(x)
            z[S] = np.linalg.pinv(A[:, S]) @ y
        else:
            z = x + b * H(b)
        x = z * T(z)
        yield x


@pytest.mark.parametrize(
    ("name", "m", "entry"),
    [("iht", 60, 0), ("cosamp", 40, 0), ("cosamp", 20, 0), ("rip1", 90, 1), ("rip1", 90, 1 / 4)],
)
@pytest.mark.filterwarnings("ignore:the result fits")
def test_iterates_equal_a_transcription(name, m, entry):
    A, x, model = easy(m=m)
    p, rng = 1 if entry else 2, np.random.default_rng(0)
    if entry:
        A = entry * np.asarray(mc.operators.expander(m, model.size, 4, rng))
    head, tail = (model + model).head_oracle(p), model.tail_oracle(p)
    if entry:  # medians tie, so rounding must not decide between equals
        weights = 1 + 1e-3 * rng.random(model.shape)
        head, tail = (lambda v, f=f: f(v * weights) for f in (head, tail))
    y = mc.measure(A, x, 20, rng)
    solver = {
        "iht": mc.AMIHT(head, tail, 1.0),
        "cosamp": mc.AMCoSaMP(head, tail),
        "rip1": mc.AMIHTRIP1(head, tail, 1.0),
    }[name]
    H, T = (lambda v, f=f: f(v.reshape(model.shape)).ravel() for f in (head, tail))
    expected = list(transcription(name, A, y, H, T, 5))
    np.testing.assert_allclose(iterates(A, y, model, solver, 5), expected, atol=1e-7)


class Adversary(mc.Model):
    """Returns nothing whenever a tail factor of 2 allows it."""

    shape, k = (2000,), 1

    def project(self, x, p=2):
        best = mc.Sparse(self.shape, 1).project(x)
        allowed = np.linalg.norm(x) <= 2 * np.linalg.norm(x - best.x)
        return mc.Projection(best.x * (not allowed), best.support & (not allowed), best.bound)


def test_the_negative_result():
    model, x = Adversary(), np.eye(1, 2000)[0]
    A = mc.operators.rademacher(80, 2000, rng=0)
    assert not np.any(iterates(A, A @ x, model, mc.ModelIHT(1.0), 10))
    solver = mc.AMIHT(mc.Sparse(2000, 2).head_oracle(), model.tail_oracle(), 1.0)
    assert error(iterates(A, A @ x, model, solver, 10)[-1], x) < 1e-9


@pytest.mark.parametrize(("solver", "m"), [("htp", 85), ("am-cosamp", 110), ("am-iht", 170)])
def test_two_path_problem(solver, m):
    x, model = two_paths()
    operators = (mc.operators.gaussian(m, x.size, seed) for seed in range(20))
    errors = [error(mc.recover(A, mc.measure(A, x), model, solver).x, x) for A in operators]
    assert np.mean(np.less(errors, 0.05)) >= 0.85


def test_rip1_recovery():
    model = mc.CEMD((128, 32), 4, 128)
    A, x = mc.operators.expander(8 * model.k, model.size, 7, rng=0), model.sample(1)
    assert error(mc.recover(A, mc.measure(A, x), model, "am-iht-rip1").x, x) < 1e-6


@pytest.mark.parametrize("solver", [mc.AMIHT, mc.AMCoSaMP])
def test_the_error_obeys_the_theorems_recurrence(solver):
    rng, model = np.random.default_rng(0), mc.Sparse(12, 1)
    A = np.linalg.qr(rng.standard_normal((16, 12)))[0] + 0.004 * rng.standard_normal((16, 12))
    head, tail = (model + model).head_oracle(), model.tail_oracle()
    needed = model + tail.output + head.output
    every = itertools.combinations(range(12), needed.k)
    delta = max(np.abs(np.linalg.svd(A[:, S], compute_uv=False) ** 2 - 1).max() for S in every)
    assert 0.6 * delta < theory.rip_lower_bound(A, needed, rng=0) <= delta + 1e-12

    name = "am-iht" if solver is mc.AMIHT else "am-cosamp"
    alpha, beta = (f(name, 1, 1, delta) for f in (theory.convergence_rate, theory.noise_factor))
    assert alpha < 1
    solver = mc.AMIHT(head, tail, 1.0) if solver is mc.AMIHT else solver(head, tail)
    x, e = model.sample(rng), 1e-7 * rng.standard_normal(16)
    count = theory.iterations(alpha, np.linalg.norm(x), np.linalg.norm(e))
    errors = np.linalg.norm([0 * x, *iterates(A, A @ x + e, model, solver, count)] - x, axis=1)
    assert (errors[1:] <= alpha * errors[:-1] + beta * np.linalg.norm(e)).all()
    assert errors[-1] <= (1 + beta / (1 - alpha)) * np.linalg.norm(e)


def test_constants_worked_by_hand():
    # c_H = 0.9 and delta = 0.1 give alpha_0 = 0.71, beta_0 = 1.99274 and rho_0 = 2 / 3.
    expected = {
        "am-iht": (2.41261, 17.5939),
        "am-cosamp": (2.33557, 22.2968),
        "am-iht-rip1": (6.1, 17.4),
    }
    for name, (rate, noise) in expected.items():
        assert theory.convergence_rate(name, 0.9, 2, 0.1) == pytest.approx(rate, rel=1e-4)
        assert theory.noise_factor(name, 0.9, 2, 0.1, tau0=2) == pytest.approx(noise, rel=1e-4)
    assert theory.convergence_rate("am-iht", 0.1, 1, 0.5) == np.inf
    model = mc.Sparse(10, 2)
    rows = 3 / 0.25 * (2 * np.log(2) + np.log(45) + np.log(100))
    assert theory.rip_measurements(model, 0.5, constant=3) == np.ceil(rows)
    model = mc.Blocks((64, 32), (1, 32), 2)
    level = np.log(64 * 63 / 2) / np.log(32)
    rows = 64 / 0.25 * np.log(2048 / level) / np.log(64 / level)
    assert theory.rip1_measurements(model, 0.5, constant=1) == np.ceil(rows)


def test_rip1_lower_bound_sees_columns_that_cancel():
    A = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]]) / 2
    assert theory.rip_lower_bound(A, mc.Sparse(3, 2), p=1, rng=0) == pytest.approx(0.5)


def test_guaranteed_solver():
    model = mc.CEMD((48, 4), 1, 3)
    solver = theory.guaranteed_solver(model)
    rounds = theory.boosting_rounds(0.5, 2.1**0.5, 0.01)
    assert solver.tail.output == mc.CEMD((48, 4), 1, 6)
    assert solver.head.output == mc.CEMD((48, 4), 2 * rounds, 18 * rounds)
    assert theory.converges("am-iht", solver.head.factor, solver.tail.factor, 0.01)
    assert not theory.converges("am-iht", 0.5, solver.tail.factor, 0.01)
    A, x = mc.operators.random_dct(180, model.size, 0), model.sample(1)
    assert error(mc.recover(A, mc.measure(A, x), model, solver, normalize=False).x, x) < 1e-8
