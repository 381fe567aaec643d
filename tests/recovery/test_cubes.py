"""Dense signals that are no grey pictures: colour, video, volumes and series."""

import numpy as np
import pytest
import pywt.data

import modelcs as mc
from modelcs._priors.differences import Edges, Metric
from modelcs._priors.patch_grid import PatchGrid
from modelcs._systems.tridiagonal import tridiagonal_solver
from tests import pictures
from tests.problems import error

SHAPES = [
    (16,),
    (100,),
    (40, 3),
    (17, 19),
    (16, 18, 3),
    (2, 16, 17),
    (5, 16, 16, 4),
    (16, 2, 5, 16),
]


def sums(x, share, snr_db=40):
    A = mc.operators.random_dct(int(share * x.size), x.size, 0)
    return A, mc.measure(A, x, snr_db, 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_patches_are_cut_and_joined_exactly(shape):
    grid, x = PatchGrid.of(shape), np.random.default_rng(0).random((2, 1, *shape))
    for offset in [*grid.offsets(0), *grid.offsets(3)]:
        np.testing.assert_array_equal(grid.joined(grid.cut(grid.mirrored(x), offset), offset), x)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_smooth_signal_of_any_shape_is_recovered_and_drawn(shape):
    x = 2 + np.cos(sum(at / size for at, size in zip(np.indices(shape), shape, strict=True)))
    result = mc.recover(*sums(x, 0.6), mc.Image(shape))
    assert error(result.x, x) < 0.02
    ax = mc.plot.recovery(result, truth=x).axes[1]
    assert bool(ax.lines) == (shape in SHAPES[:3]) != bool(ax.images)


def test_colours_together_beat_each_alone_and_need_no_model():
    x, mask = pictures.portrait(32), np.random.default_rng(0).random((32, 32, 3)) < 0.4
    A = np.eye(x.size)[mask.ravel()]
    result = mc.recover(A, x[mask], shape=x.shape)
    alone = [
        mc.recover(np.eye(1024)[seen.ravel()], plane[seen], mc.Image((32, 32))).x
        for plane, seen in zip(x.T, mask.T, strict=True)
    ]
    assert result.model == mc.Image(x.shape)
    assert error(result.x, x) < 0.7 * error(np.array(alone).T, x)


def test_a_coded_video_is_as_good_as_by_tuned_total_variation():
    x = pictures.film(32, 6)
    A = pictures.snapshot(x.shape, np.random.default_rng(0))
    y = mc.measure(A, x, 40, 0)
    found = mc.recover(A, y, shape=x.shape).x
    assert error(found, x) < 1.03 * error(pictures.tuned_variation(A, y, x), x)


def test_a_volume_of_flat_regions_beats_total_variation():
    A, y = sums(x := pictures.balls(20), 0.25)
    found = mc.recover(A, y, mc.Image(x.shape)).x
    assert error(found, x) < 0.5 * error(pictures.tuned_variation(A, y, x), x)


def test_the_smoothest_axis_is_learned():
    x = np.broadcast_to(pictures.photo("camera", 32), (8, 32, 32)).reshape(1, -1)
    learned = Edges(x, (8, 32, 32), Metric.first((8, 32, 32))).learned(np.full((1, 1), 0.1))
    assert 4 * learned.variances[0, 0] < learned.variances[0, 1:].min()


@pytest.mark.parametrize(
    ("x", "limit"), [(pywt.data.ecg() / 250, 0.06), (pywt.data.demo_signal("Blocks", 1024), 0.006)]
)
def test_a_dense_series_is_found_out(x, limit):
    result = mc.recover(*sums(x, 0.3), shape=x.shape)
    assert result.model == mc.Image(x.shape)
    assert error(result.x, x) < limit


@pytest.mark.where(lambda p: p.place in ("numpy", "strict-no_float64", "torch"))
@pytest.mark.parametrize("shape", [(64,), (16, 16, 3)])
def test_a_clipped_batch_with_an_offset_on_every_backend(place, shape):
    rng, x = np.random.default_rng(0), np.cos(np.indices(shape).sum(axis=0) / 9)
    A = rng.standard_normal((3 * x.size // 4, x.size))
    Y = A @ np.stack([x.ravel(), -x.ravel()], axis=1) + 1
    limit = np.quantile(np.abs(Y), 0.85).item()
    told = {"likelihood": mc.likelihoods.Clipped(-limit, limit), "offset": True}
    found = mc.recover_batch(A, place(Y.clip(-limit, limit)), mc.Image(shape), **told)
    assert error(np.array([place.get(each.x) for each in found]), np.array([x, -x])) < 0.08


@pytest.mark.parametrize("size", [1, 2, 7, 16, 33])
def test_tridiagonal_systems(size):
    rng = np.random.default_rng(0)
    beside, u = np.append(-rng.random(size - 1), 0), rng.random(size)
    matrix = np.diag(2 + rng.random(size)) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
    np.testing.assert_allclose(matrix @ tridiagonal_solver(matrix.diagonal(), beside)(u), u)
