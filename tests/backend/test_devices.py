"""Other array libraries, and what the CuPy wheel can show without a GPU."""

import ast
import dataclasses
import inspect
import operator
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import modelcs as mc
from modelcs._backend import Backend, backend_of, probe_gpu
from modelcs._backend.gpu import Gpu
from modelcs._solvers.registry import NAMES
from tests.arrays import make_place
from tests.problems import easy, error
from tests.seismic import convolved, noisy, reflectors


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="torch is not installed")


@pytest.mark.parametrize("solver", NAMES)
def test_nothing_goes_around_the_dispatcher(solver, monkeypatch):
    place, (A, x, model) = make_place("strict-device1"), easy()
    A = mc.operators.expander(*A.shape, 5, 0) if "rip1" in solver else place(A)
    for name in ("__bool__", "__float__", "__int__", "__index__", "__complex__", "__dlpack__"):
        monkeypatch.delattr(type(array_api_strict.ones(1)), name)
    with array_api_strict.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False):
        result = mc.recover(A, mc.measure(A, place(x), 20, 0), model, solver, max_iter=4, noise=0.1)
    assert result.iterations == 4


@pytest.mark.filterwarnings("ignore:ComplexHalf")
def test_torch_complex_half_keeps_its_imaginary_part(torch):
    A, x, model = easy()
    x = x * np.exp(1j * np.arange(x.shape[1]))
    result = mc.recover(A, torch.tensor(A @ x.ravel()).to(torch.complex32), model)
    assert result.x.dtype == torch.complex64
    assert error(result.x.numpy(), x) < 2e-3


def test_torch_counts_its_cached_pool_as_free(torch, monkeypatch):
    device = torch.device("cuda", 1)
    figures = {"mem_get_info": (100, 9000), "memory_reserved": 8000, "memory_allocated": 5000}
    for name, value in figures.items():
        monkeypatch.setattr(torch.cuda, name, {device: value}.get)
    backend = dataclasses.replace(backend_of(torch.zeros(1)), device=device)
    assert backend.free_memory() == 3100


def test_torch_under_autocast(torch):
    (A, x, model), data = easy(), noisy(convolved(reflectors(0, (64, 20), 2)), 30)
    A, signal, section = (torch.tensor(each).float() for each in (A, x, data))
    with torch.autocast("cpu", dtype=torch.bfloat16):
        y = mc.measure(A, signal)
        results = [mc.recover(A, y, model), *mc.recover_batch(A, torch.stack([y, y], 1), model)]
        filled = mc.interpolate(section, np.arange(20) == 7).x
        assert torch.is_autocast_enabled("cpu")
    assert max(error(result.x.numpy(), x) for result in results) < 1e-5
    assert error(filled.numpy(), mc.interpolate(data, np.arange(20) == 7).x) < 1e-3


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
def test_torch_sparse_tensors(torch, layout):
    _, x, model = easy()
    dense = torch.tensor(np.asarray(mc.operators.expander(150, x.size, 7, 0), float))
    A, y = getattr(dense, f"to_sparse_{layout}")(), dense @ torch.tensor(x.ravel())
    assert error(mc.recover(A, y.to_sparse(), model).x.numpy(), x) < 1e-8


def test_torch_factorisations_that_fail(torch, monkeypatch):
    A, x, model = easy()
    monkeypatch.setattr(Backend, "solve", lambda _, gram, sides: torch.linalg.inv(0 * gram))
    assert mc.recover(A, torch.tensor(A @ x.ravel()), model, "htp").status == "diverged"


def test_auto_leaves_arrays_on_their_accelerator(monkeypatch):
    monkeypatch.setattr("modelcs._backend.dispatch.probe_gpu", lambda: Gpu(False, "absent"))
    place, (A, x, model) = make_place("strict-device1"), easy()
    result = mc.recover(place(A), place(A @ x.ravel()), model, backend="auto")
    assert result.backend == "array_api_strict"


def test_jax_batches_keep_the_callers_precision():
    jax, (A, x, model) = pytest.importorskip("jax", reason="JAX is not installed"), easy()
    jax.config.update("jax_enable_x64", False)
    with jax.enable_x64(True):
        Y = jax.numpy.asarray(np.tile(A @ x.reshape(-1, 1), 2))
        results = mc.recover_batch(jax.numpy.asarray(A), Y, model, "htp")
        assert max(error(np.asarray(result.x), x) for result in results) < 1e-10


def test_jax_sharded_arrays():
    jax, (A, x, model) = pytest.importorskip("jax", reason="JAX is not installed"), easy()
    mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")), ["rows"])
    sharding = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("rows"))
    A, y = jax.device_put((A, A @ x.ravel()), sharding)
    assert len(A.devices()) == 2
    assert error(np.asarray(mc.recover(A, y, model, "htp").x), x) < 1e-4


def test_torch_tensors_that_track_gradients(torch):
    A, x, model = easy()
    matrix = torch.tensor(A, requires_grad=True)
    result = mc.recover(matrix, (matrix @ torch.tensor(x.ravel())).float(), model)
    assert (result.backend, result.x.dtype) == ("torch", torch.float32)
    assert error(result.x.numpy(), x) < 1e-5


def test_auto_falls_back_and_cupy_says_why():
    if probe_gpu().works:
        pytest.skip("a GPU works here")
    A, x, model = easy()
    assert mc.recover(A, A @ x.ravel(), model, backend="auto").backend == "numpy"
    with pytest.raises(RuntimeError, match=r"cannot run: .* failed \(.*pip install"):
        mc.recover(A, A @ x.ravel(), model, backend="cupy")


def library_calls(root):
    """Each dotted name under `root` in the source, with the call that it is in, if any."""
    for path in Path(mc.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            parts = ast.unparse(node).split(".")
            if root in parts[:-1] and all(part.isidentifier() for part in parts):
                yield ".".join(parts[parts.index(root) + 1 :]), calls.get(node)


@pytest.mark.parametrize(("root", "module"), [("cupy", "cupy"), ("xp", "array_api_compat.cupy")])
def test_every_cupy_name_and_keyword_exists(root, module):
    pytest.importorskip("cupy", reason="CuPy is not installed")
    namespace, bound = pytest.importorskip(module), 0
    for name, call in library_calls(root):
        function = operator.attrgetter(name)(namespace)
        if call and inspect.isfunction(function):
            keywords = {keyword.arg: None for keyword in call.keywords}
            inspect.signature(function).bind(*call.args, **keywords)
            bound += 1
    assert bound >= 5


def test_cupy_members_that_are_reached_through_objects():
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    import array_api_compat.cupy as xp
    import cupyx.scipy.sparse

    for owner, names in [
        (cupy.ndarray, "mT T device real imag"),
        (cupy.cuda.Device, "id mem_info __enter__"),
        (cupy.cuda.MemoryPool, "free_bytes"),
        (cupy.cuda.Stream, "synchronize"),
        (cupyx.scipy.sparse, "issparse"),
        (cupyx.scipy.sparse.csr_matrix, "get"),
    ]:
        assert not [name for name in names.split() if not hasattr(owner, name)]
    for kind in ("fft", "ifft", "rfft", "irfft"):
        inspect.signature(getattr(xp.fft, kind)).bind(None, n=1, axis=-1, norm="ortho")
