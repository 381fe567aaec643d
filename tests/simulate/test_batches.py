"""A trial's record does not depend on the batch that it runs in."""

import numpy as np
import pytest

import modelcs as mc
from modelcs._simulate.batches import Batch
from modelcs._simulate.records import Cell, Point
from modelcs._simulate.trial import Experiment
from modelcs._simulate.worker import run_batch

from .studies import MODEL, outcomes, sweep

DESIGNS = {
    "gaussian": "gaussian",
    "fast": "random_dct",
    "masks": lambda m, n, rng: rng.random((m, n)) < 0.5,
    "complex": lambda m, n, rng: mc.operators.gaussian(m, n, rng, complex),
    "mixed": lambda m, n, rng: rng.standard_normal((m, n), rng.choice(["f4", "f8"])),
}


@pytest.mark.parametrize("snr_db", [None, 20.0])
@pytest.mark.parametrize("design", DESIGNS)
def test_together_equals_alone(design, snr_db):
    experiment = Experiment(MODEL, DESIGNS[design], None, 0, None, {"auto": "auto"})

    def run(*batches):
        done = (run_batch(experiment, Batch(Cell("auto", 12, snr_db), each)) for each in batches)
        return {r.point.trial: r._replace(seconds=0) for each in done for r in each.records}

    together = run(range(8))
    assert together == run(*([trial] for trial in range(8)))
    assert not any(record.has_raised for record in together.values())


def test_the_compiled_draw_is_that_of_the_public_operator():
    A, _, _ = Experiment(mc.Sparse(4000, 1), "gaussian", None, 3, None).problem(Point("", 99, 9, 2))
    rng = np.random.default_rng(np.random.SeedSequence(3, spawn_key=(1, 2, 99)))
    np.testing.assert_array_equal(A, mc.operators.gaussian(99, 4000, rng))


def test_a_design_may_fill_one_array_again():
    kept = np.empty((24, MODEL.size))
    again = sweep(24, operator=lambda m, n, rng: rng.standard_normal(out=kept), trials=20)
    fresh = sweep(24, operator=lambda m, n, rng: rng.standard_normal((m, n)), trials=20)
    assert outcomes(again) == outcomes(fresh)


def test_an_oracle_that_raises_for_one_signal_spoils_no_other():
    def largest(x):
        if (at := np.argmax(np.abs(x))) == 0:
            raise KeyError
        return np.arange(8) == at

    solver = mc.AMIHT(largest, largest)
    with pytest.warns(UserWarning, match="KeyError"):
        records = sweep(200, solver, mc.Sparse(8, 1), trials=40).records
    for record in records:
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0, record["trial"])))
        assert (record["error"] > 1e-5) == bool(mc.Sparse(8, 1).sample(rng)[0])
