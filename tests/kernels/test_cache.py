"""The cache of compiled kernels, in a small package and in fresh processes."""

import shutil
import subprocess
import sys

import pytest

from modelcs._kernels import jit


@pytest.fixture
def answer(tmp_path):
    ((package := tmp_path / "kernels") / "folder").mkdir(parents=True)
    shutil.copy(jit.__file__, package)
    (package / "__init__.py").write_text(
        "from .jit import kernel\nfrom .folder.helper import value\n"
        "@kernel\ndef outer(): return value()"
    )

    def run(value, before=""):
        helper = f"from ..jit import kernel\n@kernel\ndef value(): return {value}"
        (package / "folder" / "helper.py").write_text(helper)
        code = f"from kernels import outer\n{before}\nprint(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    run.folder = tmp_path
    return run


def test_a_helper_in_another_folder_is_watched(answer):
    assert [answer(value) for value in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_a_full_disk_costs_only_the_cache(answer):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert answer(1, full) == [b"1", b"0"]


def test_a_failed_save_never_leads_to_older_code(answer):
    fails = "import numba.core.caching as c; c.IndexDataCacheFile._save_data = lambda *_: open('/')"
    assert answer(1)[0] == b"1"
    (package,) = answer.folder.iterdir()
    with (package / "__init__.py").open("a") as file:  # so Numba starts a new index
        file.write("\n")
    assert [answer(2, fails)[0], answer(2)[0]] == [b"2", b"2"]
