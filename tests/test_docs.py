"""The manual's code runs, its links lead somewhere, and the docstrings are whole."""

import enum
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
        if "savefig" in block and "assert" not in block:  # more trials only smooth a picture
            block = re.sub(r"\btrials=\d+", "trials=1", block)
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


def test_every_argument_is_described():
    """Each has an entry of its own in the docstring, with a sentence under it."""
    values = [getattr(mc, name) for name in mc.__all__]
    values += [getattr(m, name) for m in filter(inspect.ismodule, values) for name in m.__all__]
    values += [
        getattr(kind, name)
        for kind in filter(inspect.isclass, values)
        for name, member in vars(kind).items()
        if name[0] != "_" and inspect.isroutine(member) and kind is not mc.Image  # which refuses
    ]
    lacking = []
    for value in filter(callable, values):
        entries = re.findall(r"^([\w, *]+?)(?: : .*)?\n    \S", inspect.getdoc(value), re.MULTILINE)
        described = {name.strip(" *") for entry in entries for name in entry.split(",")} | {"self"}
        if not isinstance(value, enum.EnumType):
            lacking += [
                (value, a) for a in inspect.signature(value).parameters if a not in described
            ]
    assert lacking == []
