"""Pictures of signals, sections and tracks."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import ArrayLike, as_numbers, to_host, with_gaps
from .._models.base import Projection
from .._models.image import Image, extents
from .._recovery.result import Result
from .._sections.estimate import Estimate
from .._tracking.tracks import Tracks
from ._library import pyplot

_COLOURS = ("#ff3b30", "#00b7ff", "#ff9f0a", "#30d158", "#ff4fd8", "#00d6b9", "#b084ff", "#e6c700")


def _on_host(name: str, x: ArrayLike, most: int = 2) -> NDArray[Any]:
    x, _ = as_numbers(name, x)
    if x.ndim > most:
        raise ValueError(f"{name} may have {most} dimensions at most to be drawn, got {x.shape}")
    return to_host(x)


def _sheet(x: NDArray[Any]) -> NDArray[Any]:
    """Up to four slices of a video or a volume, along its shortest axis, in two columns."""
    while len(lengths := extents(x.shape)) > 2:
        frames = np.moveaxis(x, np.argmin(lengths), 0)
        frames = frames[np.linspace(0, len(frames), 9)[1::2].astype(int)]
        if len(lengths) > 3:
            x = frames[2]
        else:
            x = np.concat([np.concat(frames[at : at + 2], axis=1) for at in (0, 2)])
    return x


def _draw(ax: Any, x: NDArray[Any], like: NDArray[Any], is_picture: bool = False) -> None:
    """A signal on the scale of `like`, which a few large entries must not wash out."""
    x = np.abs(x) if np.iscomplexobj(like) else x.real
    if x.ndim < 2 or (is_picture and len(extents(x.shape)) < 2):
        ax.plot(x, linewidth=1)
        return
    if is_picture or x.ndim > 2:
        low, high = np.quantile(np.abs(like) if np.iscomplexobj(like) else like, [0, 1])
        shades = np.clip((_sheet(x) - low) / (high - low or 1), 0, 1)
        shades = shades[..., :3] if shades.ndim == 3 else shades  # a fourth colour is no opacity
        ax.imshow(shades, "gray", vmin=0, vmax=1, interpolation="nearest")
        return
    sizes = np.abs(like[like != 0])
    share = 0.99 if sizes.size > like.size / 4 else 0.5  # lone entries must not look pale
    limit = float(np.quantile(sizes, share)) if sizes.size else 1.0
    style = (
        {"cmap": "RdBu_r", "vmin": -limit} if np.isrealobj(like) else {"cmap": "magma_r", "vmin": 0}
    )
    ax.imshow(x, vmax=limit, aspect="auto", interpolation="nearest", **style)
    ax.set_xlabel("column")


def _bars(ax: Any, x: NDArray[Any], std: NDArray[Any]) -> None:
    centre = np.abs(x) if np.iscomplexobj(x) else x
    style = {"color": "C1", "linewidth": 2.5, "alpha": 0.6, "label": "± 2 std"}
    ax.vlines(np.arange(len(x)), centre - 2 * std, centre + 2 * std, **style)
    ax.legend(frameon=False)


def recovery(result: Result | Mapping[str, Result], truth: ArrayLike | None = None) -> Any:
    """Draw a recovered signal, beside the truth if that is known. A 1-D one gets error bars.

    A last axis of 3 or 4 is drawn as colour. Of a video or a volume, four slices are drawn.

    Parameters
    ----------
    result : Result, or a dict from titles to results
        Several are drawn side by side. Without `truth`, one is drawn beside its residuals.
    truth : array of the signal's shape, optional
        With it, each title gives the relative error.

    Returns
    -------
    matplotlib.figure.Figure
    """
    results = result if isinstance(result, Mapping) else {"recovered": result}
    if not results or not all(isinstance(each, Result) for each in results.values()):
        raise TypeError(f"result must come from recover, got {type(result).__name__}")
    panels = {title: _on_host("result.x", each.x, 4) for title, each in results.items()}
    if truth is not None:
        true = _on_host("truth", truth, 4)
        if any(x.shape != true.shape for x in panels.values()):
            raise ValueError(f"truth must have the result's shape, got {true.shape}")
        size = np.linalg.norm(true) or 1.0
        titled = {f"{t}: error {np.linalg.norm(x - true) / size:.2g}": x for t, x in panels.items()}
        panels = {"truth": true} | titled
    count = max(2, len(panels))
    is_picture = any(isinstance(each.model, Image) for each in results.values())
    figure, axes = pyplot().subplots(1, count, figsize=(3.8 * count, 3.6), layout="constrained")
    for ax, (title, x) in zip(axes, panels.items(), strict=False):
        _draw(ax, x, next(iter(panels.values())), is_picture)
        ax.set_title(title)
    for ax, each in zip(axes[truth is not None :], results.values(), strict=False):
        if each.std is not None and each.x.ndim == 1:
            _bars(ax, to_host(each.x), to_host(each.std))
    if len(panels) == 1:
        residuals = next(iter(results.values())).residuals
        axes[1].semilogy(np.arange(1, len(residuals) + 1), residuals)
        axes[1].set(title="residual", xlabel="iteration")
    return figure


def section(estimate: Estimate, data: ArrayLike) -> Any:
    """Draw data, what was estimated from it, and the estimate's standard deviation.

    Parameters
    ----------
    estimate : Estimate
        From `interpolate`, `denoise` or `deconvolve`, with time along axis 0. Of a volume, the
        middle line is drawn.
    data : array of the estimate's shape
        NaN is drawn as zero.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(
            "estimate must come from interpolate, denoise or deconvolve, "
            f"got {type(estimate).__name__}"
        )
    values = with_gaps("data", data)
    if tuple(values.shape) != tuple(estimate.x.shape):
        raise ValueError(
            f"data must have shape {tuple(estimate.x.shape)}, got {tuple(values.shape)}"
        )
    line = (..., values.shape[2] // 2) if values.ndim == 3 else ...
    given, x, std = (to_host(each[line]) for each in (values, estimate.x, estimate.std))
    given = np.nan_to_num(given, posinf=0, neginf=0)
    figure, axes = pyplot().subplots(1, 3, figsize=(11.4, 4), layout="constrained", sharex=True)
    panels = ("data", given, given), ("estimate", x, x), ("its deviation", std, x)
    for ax, (title, panel, like) in zip(axes, panels, strict=True):
        _draw(ax, panel, like)
        ax.set(title=title, xlabel="trace" if x.ndim > 1 else "sample")
    axes[0].set_ylabel("sample" if x.ndim > 1 else "")
    return figure


def tracks(tracks: Tracks, image: ArrayLike) -> Any:
    """Draw tracks over their image, each in a colour of its own.

    Parameters
    ----------
    tracks : Tracks
        From `track`.
    image : array of shape (rows, columns)
        Complex values are drawn in decibels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(tracks, Tracks):
        raise TypeError(f"tracks must come from track, got {type(tracks).__name__}")
    rows, pixels = to_host(tracks.rows), to_host(with_gaps("image", image))
    if pixels.shape[1:] != rows.shape[1:]:
        raise ValueError(f"image must have shape (rows, {rows.shape[1]}), got {pixels.shape}")
    if np.iscomplexobj(pixels):
        pixels = 20 * np.log10(np.maximum(np.abs(pixels), 1e-30))
    known = pixels[np.isfinite(pixels)]
    low, high = np.quantile(known, [0.01, 0.995]) if known.size else (0, 1)
    figure, ax = pyplot().subplots(layout="constrained")
    ax.imshow(pixels, cmap="gray_r", vmin=low, vmax=high, aspect="auto")
    for row, colour in zip(rows, itertools.cycle(_COLOURS)):
        ax.plot(row, color=colour, linewidth=1.2)
    ax.set(xlabel="column", ylabel="row")
    return figure


def paths(projection: Projection, x: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw a projection's paths over an array.

    Parameters
    ----------
    projection : Projection
        From `CEMD` or `GeneralizedCEMD`.
    x : array of shape (rows, columns), optional
        What to draw them over. By default ``projection.x``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (rows := getattr(projection, "paths", None)) is None:
        raise TypeError("projection must come from the project method of CEMD or GeneralizedCEMD")
    image = _on_host("x", projection.x if x is None else x)
    if image.shape != tuple(projection.x.shape):
        raise ValueError(f"x must have shape {tuple(projection.x.shape)}, got {image.shape}")
    ax = ax or pyplot().subplots(layout="constrained")[1]
    _draw(ax, image, like=image)
    ax.plot(_on_host("paths", rows).T, color="limegreen", linewidth=1.2)
    ax.set_ylabel("row")
    return ax.figure
