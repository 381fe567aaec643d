"""Grids, and a user's own solvers, operators, signals, instruments and metrics."""

import pickle
import time

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from tests.problems import error

from .studies import MODEL, outcomes, sweep

MATRIX = np.random.default_rng(0).standard_normal((30, 64))


def least_norm(A, y, model):
    return np.linalg.lstsq(np.asarray(A), y)[0]


def test_each_function_gets_the_axes_that_it_names():
    study = sweep(
        [20, 30],
        {"half": lambda A, y, model, share: share * least_norm(A, y, model), "ours": "auto"},
        lambda m, load: mc.Sparse(m, round(load * m)),
        grid={"load": np.array([0.1, 0.2]), "share": [0.25, 0.5], "kind": ["eye", "flip"]},
        operator=lambda m, n, rng, kind: np.eye(m)[:: 1 if kind == "eye" else -1],
        measure=lambda A, x, rng, *, kind: A @ x,
        metrics={"k": lambda found, x: np.count_nonzero(x), "own": lambda found, x, load: load},
        trials=2,
    )
    assert len(study.records) == 2 * len(study.success_rates()) == 64
    for record in study.records:
        wanted = 1 - record["share"] if record["solver"] == "half" else 0
        assert record["error"] == pytest.approx(wanted, abs=1e-9)
        assert (record["k"], record["own"]) == (round(record["load"] * record["m"]), record["load"])
        _, x, y = study.problem(record)
        assert np.array_equal(y, x if record["kind"] == "eye" else x[::-1])
    assert pickle.loads(pickle.dumps(study)) == study


def test_seeds_do_not_depend_on_the_grid_and_solvers_may_return_results():
    def ours(A, y, model, steps):
        return mc.recover(A, y, model, "htp", max_iter=steps)

    own, plain = sweep(24, ours, grid={"steps": [50, 60]}, snr_db=20), sweep(24, snr_db=20)
    assert [r["error"] for r in own.records] == pytest.approx(
        [r["error"] for r in plain.records] * 2
    )
    assert {(r["solver"], r["status"]) for r in own.records} == {("ours", "stalled")}
    (row,) = plain.success_rates()
    assert row["threshold"] == pytest.approx(0.2)
    assert row["median_error"] == np.median([r["error"] for r in plain.records])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array, aslinearoperator])
def test_a_fixed_operator_and_an_array_of_signals(form):
    signals = np.stack([MODEL.sample(seed) for seed in range(3)])
    sizes = [30] if form is aslinearoperator else [20, 30]
    study = sweep(sizes, operator=form(MATRIX), signal=signals, snr_db=30, trials=12)
    for record in study.records:
        _, x, y = study.problem(record)
        assert np.array_equal(x, signals[record["trial"] % 3])
        found = mc.recover(MATRIX[: record["m"]], y, MODEL, "htp").x
        assert record["error"] == pytest.approx(error(found, x), rel=1e-4)


def test_measure_may_name_the_noise_level():
    study = sweep(24, measure=lambda A, x, rng, snr_db: mc.measure(A, x, snr_db, rng), snr_db=20)
    assert outcomes(study) == outcomes(sweep(24, snr_db=20))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"idle": [1]}}, "nothing takes"),
        ({"grid": {"error": [1]}, "signal": lambda rng, error: 0}, "a column has"),
        ({"grid": {"a": [[1]]}, "signal": lambda rng, a: 0}, "numbers or strings"),
        ({"metrics": {"seconds": min}}, "a column has"),
        ({"metrics": {"a": 3}}, "must be a function"),
        ({"signal": np.ones((5, 64))}, r"shape \(t, 16, 4\)"),
        ({"operator": MATRIX[:10]}, "10 rows"),
        ({"operator": MATRIX[:, :9]}, "9 columns"),
        ({"operator": aslinearoperator(MATRIX)}, "exactly"),
        ({"operator": "banded", "model": mc.Sparse(9, 1)}, "2-D"),
        ({"model": lambda k: MODEL}, "function of m"),
        ({"measure": lambda A, x, rng: A @ x, "snr_db": 9}, "replaces the noise"),
        ({"solvers": [lambda *_: 0, lambda *_: 1]}, "two solvers"),
        ({"solvers": {"mine": "nonesuch"}}, "nonesuch"),
    ],
)
def test_bad_input_is_refused_before_any_trial(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(store=tmp_path / "s.db", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solvers": lambda A, y, model: np.zeros(64 if y[0] > 0 else 3)}, "must have the shape"),
        ({"measure": lambda A, x, rng: (A @ x)[: 24 if x.sum() > 0 else 3]}, "24 readings"),
        ({"metrics": {"a": lambda found, x: 0 if x.sum() > 0 else x}}, "one real number"),
    ],
)
def test_a_bad_function_costs_only_its_own_trials(options, message):
    with pytest.warns(UserWarning, match=message):
        records = sweep(24, trials=12, **options).records
    assert 0 < sum(record["error"] < np.inf for record in records) < 12


def test_an_operator_with_other_rows_is_reported(tmp_path):
    options = {"operator": lambda m, n, rng: MATRIX, "store": tmp_path / "s.db"}
    for _ in range(2):
        with pytest.warns(UserWarning, match="30 rows where m = 2 "):
            sweep(2, **options)
    with pytest.raises(ValueError, match="30 rows"):
        mc.simulate.required_measurements(MODEL, "htp", progress=False, **options)


def test_required_measurements_of_a_fixed_matrix():
    m = mc.simulate.required_measurements(MODEL, operator=MATRIX, trials=10, progress=False)
    below, at = sweep([m - 1, m], "auto", operator=MATRIX, trials=10).success_rates()
    assert below["rate"] < 0.9 <= at["rate"]


def test_seconds_leave_out_imports(tmp_path, monkeypatch):
    clock = [0.0]
    (tmp_path / "slow_to_load.py").write_text("import time; time.perf_counter(9)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(time, "perf_counter", lambda more=0: clock.append(more) or sum(clock))

    def solve(A, y, model):
        return __import__("slow_to_load") and np.zeros(model.shape)

    assert [record["seconds"] for record in sweep(6, solve).records] == [0] * 4


def test_prediction_brackets_the_simulated_transition():
    model, sizes = mc.Sparse(400, 24), [45, 90]
    for run in (mc.simulate.predict, lambda *a, **k: sweep(a[1], "auto", a[0], **k)):
        low, high = run(model, sizes, snr_db=40, trials=12).success_rates()
        assert low["rate"] < 0.2 < 0.8 < high["rate"]
        assert high["median_error"] == pytest.approx(0.0065, rel=0.3)
    with pytest.raises(ValueError, match="'expander'"):
        mc.simulate.predict(model, 50, operator="expander")


def test_prediction_and_sweeps_know_that_a_band_needs_fewer():
    model, predict = mc.CEMD((128, 96), 2, 192), mc.simulate.predict
    studies = [predict(model, 300, operator=name, trials=2) for name in ("gaussian", "banded")]
    studies.append(sweep(320, "auto", model, operator="banded", trials=1))
    assert [each.success_rates()[0]["rate"] for each in studies] == [0, 1, 1]


def test_many_series_are_told_apart():
    solvers = dict.fromkeys("abc", least_norm)
    study = sweep([8, 64], solvers, snr_db=[None, *range(10, 70, 10)], trials=1)
    for figure in (mc.plot.phase_transition(study), mc.plot.errors(study, "m")):
        (ax,) = figure.axes
        assert len({(str(each.get_color()), each.get_linestyle()) for each in ax.lines}) == 21
        assert len(ax.get_legend().get_texts()) == 10
    panels = mc.plot.phase_diagram(study, "m", "snr_db").axes
    assert [ax.get_title() for ax in panels[:3]] == list("abc")
    assert panels[0].collections[0].get_array()[-1].tolist() == [0, 1]
    with pytest.raises(ValueError, match="different ones"):
        mc.plot.phase_diagram(study, "m", "k")
    with pytest.raises(ValueError, match="metric must be"):
        mc.plot.errors(study, "m", "status")
