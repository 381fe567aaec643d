"""The CEMD model against the paper, enumeration and a linear program."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, sparse

import modelcs as mc

from .enumeration import awkward_signals, least_left, most_held, supports

SMALL = [mc.CEMD((6, 5), 1, 2), mc.CEMD((5, 4), 2, 2), mc.CEMD((7, 3), 2, 1), mc.CEMD((4, 3), 2, 0)]


def test_the_papers_support_emd_figure():
    support = np.zeros((8, 3), bool)
    for column, rows in enumerate([(0, 2, 5), (0, 1, 7), (1, 2, 7)]):
        support[rows, column] = True
    assert [mc.support_emd(part) for part in (support[:, :2], support[:, 1:], support)] == [3, 2, 5]


def test_the_papers_projection_figure():
    x, model = np.array([[1, 3, 1], [0, 1, 2], [4, 2, 0]]), mc.CEMD((3, 3), 1, 1)
    for p, exact in itertools.product((1, 2), (False, True)):
        projection = model.project(x, p, exact=exact)
        assert np.sum(projection.x**p) == np.sum(np.array([4, 2, 2]) ** p)
    np.testing.assert_array_equal(projection.x, [[0, 0, 0], [0, 0, 2], [4, 2, 0]])


def test_support_emd_fills_up_unequal_columns():
    rng = np.random.default_rng(0)
    for mask in rng.random((30, 4, 4)) < 0.3:
        full = supports(mc.CEMD((4, 4), max(1, mask.sum(axis=0).max()), 99))
        counts = full[(full | ~mask.ravel()).all(axis=1)].reshape(-1, 4, 4).cumsum(axis=1)
        assert mc.support_emd(mask) == np.abs(np.diff(counts, axis=2)).sum(axis=(1, 2)).min()


def test_spare_paths_can_save_movement():
    mask = np.array([[1, 0], [0, 0], [0, 1]], bool)
    assert not mc.CEMD((3, 2), 1, 0).contains(mask)
    assert mc.CEMD((3, 2), 2, 0).contains(mask)


@pytest.mark.parametrize(("d", "delta"), [(2.0, 0.1), (1.2, 0.01), (5.0, 1.0)])
def test_both_cases_of_the_tail_theorem(d, delta):
    cases, rng = set(), np.random.default_rng(0)
    for model in SMALL:
        wide = [10.0 ** rng.uniform(-70, 70, model.shape) for _ in range(20)]
        for x in [*awkward_signals(model.shape, 12), *wide]:
            support, best = model.tail_oracle(2, d, delta)(x), least_left(model, x, 2)
            left, spent = np.sum(np.abs(x[~support]) ** 2), mc.support_emd(support)
            assert (support.sum(axis=0) == model.per_column).all()
            assert spent <= d * model.budget
            factor = 1 if spent > model.budget else 1 + 1 / (d - 1) + delta
            assert left <= factor * best * (1 + 1e-9)
            cases.add(spent > model.budget)
    assert cases == ({False, True} if d >= 2 else {False})


@pytest.mark.parametrize("model", SMALL, ids=str)
def test_greedy_head_is_the_papers(model):
    head = model.head_oracle(method="greedy")
    harmonic = math.ceil(sum(1 / i for i in range(1, model.per_column + 1)))
    assert (head.factor, head.output.budget) == (0.5, harmonic * model.budget)
    for x in np.random.default_rng(0).standard_normal((15, *model.shape)):
        left = x.ravel() ** 2
        for i in range(1, model.per_column + 1):
            paths = supports(mc.CEMD(model.shape, 1, model.budget // i))
            left[paths[np.argmax(paths @ left)]] = 0
        assert np.sum(x[~head(x)] ** 2) == pytest.approx(left.sum())
        assert np.sum(x[head(x)] ** 2) >= most_held(model, x, 2) / 4


@pytest.mark.parametrize("model", SMALL, ids=str)
def test_exact_projection_by_enumeration(model):
    for x in awkward_signals(model.shape, 15):
        projection, best = model.project(x, exact=True), most_held(model, x, 2)
        assert model.contains(projection.support)
        assert np.sum(np.abs(projection.x) ** 2) == pytest.approx(best, rel=1e-8)
        assert best <= projection.bound <= best * (1 + 1e-7)


def program(model, x, integer):
    """The best weight, with the EMD as the change in each column's running count."""
    (h, w), n = model.shape, model.size
    change = sparse.kron(sparse.coo_array(np.tri(h)), np.diff(np.eye(w), axis=0))
    slack, zeros = sparse.eye(change.shape[0]), np.zeros(change.shape[0])
    count = sparse.hstack([sparse.kron(np.ones((1, h)), sparse.eye(w)), np.zeros((w, len(zeros)))])
    rows = [
        optimize.LinearConstraint(sparse.bmat([[change, -slack], [-change, -slack]]), ub=0),
        optimize.LinearConstraint(count, model.per_column, model.per_column),
        optimize.LinearConstraint(np.r_[np.zeros(n), zeros + 1], ub=model.budget),
    ]
    return -optimize.milp(
        np.r_[-(x.ravel() ** 2), zeros],
        constraints=rows,
        integrality=np.r_[np.full(n, integer), zeros],
        bounds=optimize.Bounds(0, np.r_[np.ones(n), zeros + np.inf]),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("seed", range(6))
def test_against_linear_and_integer_programs(seed):
    rng = np.random.default_rng(seed)
    model = mc.CEMD((16, 8), 1 + seed % 3, rng.integers(3, 12))
    x = rng.standard_normal(model.shape)
    relaxed = program(model, x, integer=False)
    assert relaxed * (1 - 1e-7) <= model.project(x).bound <= relaxed * 1.0011
    assert np.sum(model.project(x, exact=True).x ** 2) == pytest.approx(program(model, x, True))


def test_large_projection_is_close_to_its_bound_and_has_paths():
    model = mc.CEMD((256, 128), 8, 1024)
    x = model.sample(0) + 0.3 * np.random.default_rng(1).standard_normal(model.shape)
    for projection in (model.project(x), model.project(x, exact=True, time_limit=0)):
        assert 0.99 * projection.bound <= np.sum(projection.x**2) <= projection.bound
        assert projection.paths.shape == (8, 128)
        assert projection.support[projection.paths, np.arange(128)].all()
        assert np.abs(np.diff(projection.paths)).sum() == mc.support_emd(projection.support) <= 1024


def test_linear_step_costs_give_cemd_and_concave_ones_cross_a_fault():
    x = np.random.default_rng(0).standard_normal((20, 12))
    linear = mc.GeneralizedCEMD(x.shape, 3, 10, range(20)).project(x)
    assert linear.bound == pytest.approx(mc.CEMD(x.shape, 3, 10).project(x).bound, rel=2e-3)
    rows = np.array([[2] * 6 + [9] * 6, [5] * 6 + [17] * 6])
    x[rows, np.arange(12)] = 20
    paths = mc.GeneralizedCEMD(x.shape, 2, 4, [0] + [2] * 12).project(x).paths
    np.testing.assert_array_equal(paths, rows)


@pytest.mark.parametrize("energy", [0.5, 0.9, 1])
def test_from_signal(energy):
    x = mc.CEMD((40, 16), 3, 30).sample(0)
    model = mc.CEMD.from_signal(x, energy)
    assert np.sum(model.project(x).x ** 2) >= energy * np.sum(x**2) * (1 - 1e-12)
    assert model.per_column <= 3
    if energy == 1:
        assert model == mc.CEMD(x.shape, 3, mc.support_emd(x != 0))
