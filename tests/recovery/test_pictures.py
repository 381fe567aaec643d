"""Dense pictures, against the truth and against total variation."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs import operators
from modelcs._backend import HOST
from modelcs._priors import differences, patches
from modelcs._priors.patch_grid import PatchGrid
from tests import pictures
from tests.instruments import rings, spikes
from tests.problems import error

SIDE = 48
PHOTO, PHANTOM = pictures.photo("camera", 64)[8:56, 8:56], pictures.phantom(SIDE)
MODEL = mc.Image((SIDE, SIDE))


@pytest.mark.parametrize("instrument", pictures.INSTRUMENTS)
def test_a_photograph_is_no_worse_than_by_tuned_total_variation(instrument):
    A = instrument(SIDE, np.random.default_rng(0))
    y = mc.measure(A, PHOTO, 40, 0)
    result = mc.recover(A, y, MODEL)
    assert error(result.x, PHOTO) < 1.08 * error(pictures.tuned_variation(A, y, PHOTO), PHOTO)
    assert (result.success, result.model, result.support.all()) == (False, MODEL, True)
    assert "as a picture" in result.status.message


@pytest.mark.parametrize("instrument", [pictures.blur, pictures.views])
def test_flat_regions_are_singled_out(instrument):
    A = instrument(SIDE, np.random.default_rng(0))
    y = mc.measure(A, PHANTOM, 40, 0)
    result = mc.recover(A, y, MODEL)
    assert error(result.x, PHANTOM) < 0.6 * error(pictures.tuned_variation(A, y, PHANTOM), PHANTOM)
    assert result.noise == pytest.approx(np.linalg.norm(y - mc.measure(A, PHANTOM)), rel=0.1)
    assert result.success


@pytest.mark.parametrize("share", [0.03, 0.06, 0.1, 0.25])
def test_flat_regions_without_noise_are_exact_or_no_success(share):
    A = operators.random_dct(int(share * SIDE**2), SIDE**2, 0)
    result = mc.recover(A, mc.measure(A, PHANTOM), MODEL)
    assert result.success == (error(result.x, PHANTOM) < 1e-3) == (share == 0.25)


def sums(x, m=700):
    A = operators.random_dct(m, x.size, 0)
    return A, mc.measure(A, x, 40, 0)


def test_the_range_of_values_and_the_order_do_not_matter():
    x = PHOTO[:17, :31]
    (A, y), model = sums(x, 200), mc.Image(x.shape)
    plain = mc.recover(A, y, model).x
    assert error(plain, x) < 0.15
    assert error(mc.recover(1e9 * np.asarray(A), 1e-20 * y, model).x * 1e29, plain) < 0.01
    by_columns = np.asarray(A).reshape(-1, *x.shape).reshape(200, -1, order="F")
    assert error(mc.recover(by_columns, y, model, order="F").x, plain) < 0.01


def test_weights_an_offset_and_a_sign():
    masks = np.random.default_rng(0).random((800, PHOTO.size)) < 0.5
    y, weights = mc.measure(masks, PHOTO, 70, 0) + 50, np.arange(800) >= 20
    result = mc.recover(
        masks, y * weights, MODEL, weights=weights, offset=True, values="nonnegative"
    )
    assert error(result.x, PHOTO) < 0.15
    assert result.x.min() >= 0


@pytest.mark.where(lambda p: p.place in ("numpy", "strict-no_float64", "torch"))
def test_complex_pictures_in_a_batch_on_every_backend(place):
    x = PHOTO[::2, ::2] * np.exp(1j * np.linspace(0, 1, 24))
    A, X = (
        operators.fourier(pictures.dense_centre(24, np.random.default_rng(0), 0.5)),
        [x, 0 * x + 2],
    )
    Y = np.stack([mc.measure(A, each) for each in X], axis=1)
    for result, each in zip(mc.recover_batch(A, place(Y), mc.Image(x.shape)), X, strict=True):
        assert place.holds(result.x)
        assert error(place.get(result.x), each) < 0.08


def test_the_callback_sees_pictures_and_can_stop():
    seen = []
    result = mc.recover(*sums(PHOTO), MODEL, callback=lambda s: seen.append(s.x) or len(seen) == 30)
    assert (result.status, result.iterations) == ("stopped", 30)
    np.testing.assert_array_equal(result.x, seen[-1])


@pytest.mark.parametrize("instrument", pictures.INSTRUMENTS)
def test_a_picture_is_told_from_points(instrument):
    A, points = (
        instrument(SIDE, np.random.default_rng(0)),
        spikes(MODEL.shape, 15, 4, np.random.default_rng(0), [1]),
    )
    for x in (PHOTO, points):
        found = mc.recover(A, mc.measure(A, x, 40, 0), shape=x.shape, max_iter=2)
        assert (found.model == MODEL) == (x is PHOTO)


def test_thin_rings_are_no_picture_in_the_end():
    A, x, _ = rings(1)
    assert error(mc.recover(A, mc.measure(A, x), shape=x.shape).x, x) < 1e-6


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: mc.Image((8, 32)), ValueError, "at least 16 pixels"),
        (lambda: mc.Image((16,) * 5), ValueError, "at most 4 axes"),
        (lambda: mc.Image((16, 1, 16)), ValueError, "length 1"),
        (lambda: mc.Image((40, 8, 3)), ValueError, "at least 16 pixels"),
        (lambda: MODEL.project(PHOTO), TypeError, "no projection"),
        (MODEL.head_oracle, TypeError, "no oracles"),
        (MODEL.sample, TypeError, "no samples"),
        (lambda: mc.recover(*sums(PHOTO), MODEL, "htp"), ValueError, 'needs solver="auto"'),
    ],
)
def test_errors(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.filterwarnings("ignore:the result may be far off")
@pytest.mark.parametrize("model", [mc.Tree((64, 64), 400), None])
def test_a_photograph_is_as_good_in_wavelets_as_in_pixels(model):
    photo, W, seen = pictures.photo("camera", 64), operators.wavelet((64, 64)), []
    A = aslinearoperator(pictures.pixels(64, np.random.default_rng(0)))
    y = mc.measure(A, photo, 40, 0)
    result = mc.recover(A @ W, y, model, callback=lambda state: seen.append(state.x))
    assert error(W @ result.x.ravel(), mc.recover(A, y, mc.Image(photo.shape)).x.ravel()) < 0.01
    assert result.model.contains(result.support)
    assert (result.success, result.outliers.any()) == (False, False)
    np.testing.assert_allclose(seen[-1], result.x)


def test_a_photograph_of_few_wavelets_is_recovered_exactly():
    model, W = mc.Tree((64, 64), 200), operators.wavelet((64, 64))
    x = model.project((W.H @ pictures.photo("camera", 64).ravel()).reshape(64, 64)).x
    A = operators.random_dct(900, x.size, 0) @ W
    assert error(mc.recover(A, mc.measure(A, x), model).x, x) < 1e-6


@pytest.mark.parametrize("phase", [1, np.exp(1j * np.linspace(0, 1, 64))])
@pytest.mark.parametrize("shape", [(64, 64), (4096,), (32, 32, 4), (4, 16, 64)])
def test_the_compiled_priors_equal_their_references(phase, shape, monkeypatch):
    x = (pictures.photo("camera", 64) * phase).reshape(1, -1)
    x = x + 0.03 * np.random.default_rng(0).standard_normal(x.shape)
    grid, one = PatchGrid.of(shape), np.ones((1, 1))

    def both():
        edges = differences.Edges(x, shape, differences.Metric.first(shape))
        denoiser = patches.Denoiser(grid, grid.first_shapes[None], 0.05, HOST)
        picture, sums = denoiser(x.reshape(1, *shape) - 0.5, 1, True)
        counts = sums.counts.reshape(-1, 7)[:, 1:]  # shapes hardly differ at the faintest scale
        return edges.precision(0.1 * one, one).times(x), picture, sums.scatter, counts

    compiled = both()
    for module in (differences, patches):
        monkeypatch.setattr(module, "WORTH_COMPILING", np.inf)
    *errors, counts = (error(*pair) for pair in zip(compiled, both(), strict=True))
    assert max(errors) < 1e-3
    assert counts < 1e-2


def test_rounding_does_not_choose_between_mirrored_edges():
    """They tie on a symmetric patch, and every patch of this picture is one."""
    grid, rng = PatchGrid.of((64, 64)), np.random.default_rng(0)
    tile = rng.standard_normal((3, 6))
    x = 0.2 * np.tile(np.vstack([tile, tile[::-1]]), (11, 11))[None, :64, :64]
    denoiser = patches.Denoiser(grid, grid.first_shapes[None], 0.05, HOST)
    first, *others = (denoiser(x * (1 + 1e-7 * at), 0, False)[0] for at in range(6))
    assert max(error(each, first) for each in others) < 1e-5
