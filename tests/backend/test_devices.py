"""What can be proved about a GPU without one."""

import ast
import collections
import inspect
import operator
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import modelcs as mc
from modelcs._backend import Backend, probe_gpu
from tests.arrays import make_place
from tests.problems import easy, error

# In one iteration: synchronisations, uploads, and arrays of the signal's size that come down.
LIMITS = {
    "htp": (3, 1, 1),
    "model-iht": (4, 1, 1),
    "am-iht": (5, 2, 2),
    "am-cosamp": (5, 2, 2),
    "model-cosamp": (5, 2, 2),
    "am-iht-rip1": (3, 2, 2),
    "message-passing": (2, 4, 1),
}


@pytest.fixture
def traffic(monkeypatch):
    """Counts the dispatcher's transfers, and any way around it."""
    counts = collections.Counter()

    def count(owner, name, kind, size):
        original = getattr(owner, name)

        def counted(*args, **options):
            result = original(*args, **options)
            counts.update({kind: 1, f"{kind} bytes": size(args, result)})
            return result

        monkeypatch.setattr(owner, name, counted)

    count(Backend, "download", "down", lambda args, result: result.nbytes)
    count(Backend, "_upload", "up", lambda args, result: args[1].nbytes)
    for name in ("__bool__", "__float__", "__int__", "__index__", "__complex__", "__dlpack__"):
        count(type(array_api_strict.ones(1)), name, "leak", lambda *_: 0)
    flags = {"boolean_indexing": False, "data_dependent_shapes": False}
    with array_api_strict.ArrayAPIStrictFlags(**flags):
        yield counts


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("solver", LIMITS)
def test_only_the_oracles_data_crosses(solver, matrix_free, traffic):
    place, (A, x, model), seen = make_place("strict-device1"), easy(), []
    A = mc.operators.random_dct(*A.shape, 0) if matrix_free else place(A)
    if "rip1" in solver:
        A = mc.operators.expander(*A.shape, 5, 0)
    y = mc.measure(A, place(x), 20, 0)
    options = {"max_iter": 4, "tol": 0, "noise": 0.1}
    mc.recover(A, y, model, solver, callback=lambda _: seen.append(traffic.copy()), **options)
    syncs, uploads, signals = LIMITS[solver]
    for step in map(operator.sub, seen[1:], seen):
        assert 0 < step["down"] <= syncs + 3 * matrix_free  # conjugate gradients look three times
        assert step["up"] <= uploads
        assert step["down bytes"] <= signals * x.nbytes + 64
        assert step["up bytes"] <= (x.nbytes + 1024 if "message" in solver else signals * x.size)
    assert len(seen) == 4
    assert not traffic["leak"]


def test_a_batch_synchronises_no_more_than_one_signal(traffic, monkeypatch):
    monkeypatch.setattr("modelcs._recovery.lanes._DEVICE_LANES", 1)
    place, (A, _, model), seen = make_place("strict-device1"), easy(), {}
    Y = np.stack([mc.measure(A, model.sample(seed), 20, seed) for seed in range(8)], axis=1)

    def note(state):
        seen.setdefault(state.iteration, traffic["down"])

    mc.recover_batch(place(A), place(Y), model, "htp", max_iter=3, tol=0, callback=note)
    assert seen[3] - seen[2] == LIMITS["htp"][0]


def test_tensors_that_track_gradients():
    torch = pytest.importorskip("torch", reason="torch is not installed")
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
