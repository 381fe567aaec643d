"""Any input gives a sound answer or a clear error: never a crash, a hang or a NaN."""

import contextlib

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from tests.problems import SOLVERS

pytestmark = pytest.mark.filterwarnings("ignore:too few", "ignore:the result")
SEEDED = settings(max_examples=250, derandomize=True, deadline=None, database=None)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
ELEMENTS = st.sampled_from([FINITE, st.floats(-9, 9), st.sampled_from([0.0, 1.0, -1.0, 1e-300])])


@st.composite
def models(draw):
    shape = h, w = draw(st.integers(1, 7)), draw(st.integers(1, 5))
    k, s, budget = draw(st.integers(1, h * w)), draw(st.integers(1, h)), draw(st.integers(0, 20))
    costs = [0, *draw(st.lists(st.floats(0, 9), max_size=4))]
    options = [
        mc.CEMD(shape, s, budget),
        mc.CEMD(shape, 1, budget),
        mc.GeneralizedCEMD(shape, s, budget, costs),
        mc.Sparse(shape, k),
        mc.Tree(shape, k),
        mc.Blocks(shape, (1, w), s),
        mc.Clusters(shape, k, min(k, s)),
        mc.Separated(shape, s, w),
    ]
    return draw(st.sampled_from(options))


def values(data, shape):
    return data.draw(arrays(float, shape, elements=data.draw(ELEMENTS)))


@SEEDED
@given(models(), st.sampled_from([1, 2, 7.5, 500]), st.data())
def test_oracles(model, p, data):
    x = values(data, model.shape)
    exact = {"exact": data.draw(st.booleans())} if isinstance(model, mc.CEMD) else {}
    projection = model.project(x, p, **exact)
    assert model.contains(projection.support)
    assert projection.bound >= 0
    for oracle in (model.head_oracle(p), model.tail_oracle(p)):
        assert oracle.output.contains(oracle(x))


@pytest.mark.parametrize("costs", [(0, 5e-324), (0, 1e-310, 1e15), (0, 1e15, 1e-310)])
def test_the_cheapest_step_is_still_beyond_a_budget_of_nothing(costs):
    model, x = mc.GeneralizedCEMD((3, 2), 1, 0, costs), np.array([[3.0, 0], [0, 2], [0, 2]])
    assert model.project(x).paths.tolist() == [[0, 0]]
    assert not model.contains(np.eye(3, 2, dtype=bool))


@pytest.mark.parametrize("unit", [1e-300, 1e-60, 1e12])
def test_the_unit_of_step_costs_does_not_matter(unit):
    plain, scaled = (mc.GeneralizedCEMD((8, 5), 2, 4 * u, [0, u, 3 * u]) for u in (1, unit))
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((32, 40)), plain.sample(rng)
    assert scaled.log_size == pytest.approx(plain.log_size, rel=1e-3)
    np.testing.assert_allclose(mc.recover(A, A @ x.ravel(), scaled, "htp").x, x, atol=1e-9)
    assert plain.contains(scaled.project(rng.standard_normal(x.shape)).support)


@SEEDED
@given(models(), st.integers(1, 12), st.sampled_from([*SOLVERS, "am-iht-rip1"]), st.data())
def test_recover(model, m, solver, data):
    A, y = values(data, (m, model.size)), values(data, m) * data.draw(st.sampled_from([1, 1j]))
    wrap = data.draw(st.sampled_from([np.asarray, scipy.sparse.csr_array, aslinearoperator]))
    options = {
        "normalize": data.draw(st.booleans()),
        "holdout": data.draw(st.sampled_from([None, 0.3])),
        "noise": data.draw(st.sampled_from([None, 0.1])),
        "max_iter": data.draw(st.sampled_from([25, None])) if solver == "auto" else 25,
    }
    model = data.draw(st.sampled_from([model, None])) if solver == "auto" else model
    try:
        result = mc.recover(wrap(A), y, model, solver, **options)
    except ValueError as error:
        if type(error) is not ValueError or "; " not in str(error):  # ours say what to mend
            raise
        return
    assert np.isfinite(result.x).all()
    assert not np.isnan([*result.residuals, result.estimated_error or 0]).any()
    assert (
        result.probability is None or ((result.probability >= 0) & (result.probability <= 1)).all()
    )


JUNK = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 9), st.floats(), st.text(max_size=2),
    st.lists(st.integers(-1, 6), max_size=3),
)  # fmt: skip


@SEEDED
@given(st.sampled_from([mc.CEMD, mc.Blocks, mc.Separated, mc.Clusters]), JUNK, JUNK, JUNK)
def test_parameters(kind, a, b, c):
    model = None
    with contextlib.suppress(ValueError, TypeError):
        model = kind(a, b, c)
    assert model is None or model.size > 1e4 or model.contains(model.sample(0) != 0)
