"""Runs the code of each page that shows pictures, keeps what it draws, and writes the gallery."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from sphinx.application import Sphinx

PAGES = (
    *("tutorial", "comparison", "instruments", "likelihoods", "pictures", "examples"),
    *("banded", "diagrams", "interpolate", "denoise", "deconvolve", "faults", "track"),
)
_HEADING_OR_PICTURE = re.compile(r"^#+ (.*)|^!\[(.*)\]\(pictures/(.*)\)", re.MULTILINE)


def _overview(pages: dict[str, dict[str, Any]]) -> Any:
    """The README's picture: what goes into each job, above what comes out."""
    names = ("interpolate", "denoise", "deconvolve", "track")
    gaps, noisy, layers, ridges = (pages[name] for name in names)
    figure, (above, below) = plt.subplots(2, 4, figsize=(11, 5.2), layout="constrained")
    for ax, x in (
        (above[0], gaps["data"]),
        (below[0], gaps["filled"].x),
        (above[1], noisy["data"]),
        (below[1], noisy["found"].x),
        (above[2], layers["data"]),
        (below[2], layers["found"].x),
    ):
        limit = 0.8 * np.abs(x).max()
        ax.imshow(x, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    decibels = 20 * np.log10(np.abs(ridges["spectrogram"]))
    low, high = np.quantile(decibels, [0.01, 0.995])
    for ax in (above[3], below[3]):
        ax.imshow(decibels, "gray_r", vmin=low, vmax=high, aspect="auto")
    below[3].plot(ridges["tracks"].rows.T)
    for ax in figure.axes:
        ax.set(xticks=[], yticks=[])
    for ax, job in zip(above, names, strict=True):
        ax.set_title(job, family="monospace", size=14)
    above[0].set_ylabel("data", size=13)
    below[0].set_ylabel("result", size=13)
    return figure


def _draw(app: Sphinx) -> None:
    docs, pages, lines = Path(app.srcdir), {}, ["# Gallery", "Each picture leads to its code."]
    draws = app.config.draw_pictures
    plt.switch_backend("agg")
    (docs / "pictures").mkdir(exist_ok=True)
    for name in PAGES:
        text, pages[name] = (docs / f"{name}.md").read_text(), {"__name__": "__main__"}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for block in re.findall(r"```python\n(.*?)```", text if draws else "", re.DOTALL):
                exec(compile(block, f"{name}.md", "exec"), pages[name])
            for heading, caption, file in _HEADING_OR_PICTURE.findall(text):
                if heading:
                    link = f"{name}.md#" + re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                else:
                    if draws:
                        shutil.copy(file, docs / "pictures")
                    lines += [f"## {caption}", f"[![{caption}](pictures/{file})]({link})"]
    if draws:
        _overview(pages).savefig(docs / "pictures" / "jobs.png", dpi=90)
    (docs / "gallery.md").write_text("\n\n".join(lines) + "\n")


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.add_config_value("draw_pictures", True, "env")
    app.connect("builder-inited", _draw)
