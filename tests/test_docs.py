"""The manual's code runs, its links lead somewhere, and the docstrings are whole."""

import inspect
import os
import re
from pathlib import Path

import pytest

import modelcs as mc

ROOT = Path(os.environ.get("MODELCS_MANUAL", Path(__file__).parents[1]))  # CI names the release's
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["mc"] is mc


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_argument_is_documented():
    names = [getattr(mc, name) for name in mc.__all__]
    names += [getattr(m, name) for m in filter(inspect.ismodule, names) for name in m.__all__]
    for value in filter(callable, names):
        described = inspect.getdoc(value)
        assert [arg for arg in inspect.signature(value).parameters if arg not in described] == []
