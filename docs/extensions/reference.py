"""Writes the reference: a page for each part of the public interface, from the docstrings."""

import inspect
import shutil
from pathlib import Path
from typing import Any

from sphinx.addnodes import desc_addname
from sphinx.application import Sphinx

import modelcs
from modelcs._models.oracle import Oracle
from modelcs._operators.public import Operator
from modelcs._simulate.result import Sweep

# Each page, and the parts of the package whose public names it holds.
PAGES = {
    "Sections and ridges": ("_sections", "_tracking"),
    "Recovery": ("_recovery",),
    "Models": ("_models", "oracles"),
    "Operators": ("operators", "_operators"),
    "Likelihoods": ("_likelihoods",),
    "Solvers": ("_solvers",),
    "Simulation": ("simulate", "_simulate"),
    "Theory": ("theory",),
    "Plots": ("plot",),
}
RETURNED = (Oracle, Operator, Sweep)
"""Classes that users are handed, and never import."""


def _public() -> list[tuple[str, str, Any]]:
    """Each name's module, the name, and its value; functions first."""
    found = [("modelcs", name, getattr(modelcs, name)) for name in modelcs.__all__]
    for module in [value for *_, value in found if inspect.ismodule(value)]:
        found += [(module.__name__, name, getattr(module, name)) for name in module.__all__]
    found = [entry for entry in found if not inspect.ismodule(entry[2])]
    return sorted(found, key=lambda entry: (entry[0], inspect.isclass(entry[2])))


def _entry(module: str, name: str, value: Any) -> str:
    start = f".. currentmodule:: {module}\n\n"
    if inspect.isfunction(value):
        return f"{start}.. autofunction:: {name}\n"
    members = ", ".join(
        member
        for member, body in vars(value).items()
        if not member.startswith("_") and (inspect.isroutine(body) or isinstance(body, property))
    )
    return f"{start}.. autoclass:: {name}\n" + (f"   :members: {members}\n" if members else "")


def _write(app: Sphinx) -> None:
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    page_of = {part: title for title, parts in PAGES.items() for part in parts}
    texts = {title: [f"{title}\n{'=' * len(title)}\n"] for title in PAGES}
    for module, name, value in (*_public(), *((c.__module__, c.__name__, c) for c in RETURNED)):
        texts[page_of[value.__module__.split(".")[1]]].append(_entry(module, name, value))
    for number, (title, parts) in enumerate(texts.items(), 1):
        (folder / f"{number}-{title.split()[0].lower()}.rst").write_text("\n".join(parts))


def _hide_private_modules(app: Sphinx, tree: Any) -> None:
    for node in list(tree.findall(desc_addname)):
        if "._" in node.astext():
            node.parent.remove(node)


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("builder-inited", _write)
    app.connect("doctree-read", _hide_private_modules)
