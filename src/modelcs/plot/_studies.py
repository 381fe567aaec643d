"""Pictures of sweeps."""

import math
from typing import Any

import numpy as np

from .._simulate.result import Sweep, axes_of, cells_of
from ._library import pyplot
from ._series import Row, Styles, label, series_of, shown

_MOST_BANDS = 4  # more would hide each other
_PANELS_IN_A_ROW, _MOST_PANELS = 4, 36


def _others(name: str, study: Any, *drawn: str) -> list[str]:
    """The axes that are not drawn."""
    if not isinstance(study, Sweep):
        raise TypeError(f"{name} must come from simulate.sweep, got {type(study).__name__}")
    names = axes_of(study)
    if any(each not in names for each in drawn) or len(set(drawn)) < len(drawn):
        raise ValueError(f"the axes to draw must be different ones of {names}, got {drawn}")
    return [each for each in names if each not in drawn]


def _title(study: Sweep, name: str) -> str:
    if name == "m":
        return "measurements" + (f" (k = {study.model.k})" if study.model else "")
    return "signal-to-noise ratio (dB)" if name == "snr_db" else name


def _success(rows: list[Row]) -> str:
    """What the word means in these rows."""
    low, high = (f([row["threshold"] for row in rows] or [math.nan]) for f in (min, max))
    return f"success rate (error ≤ {low:.2g}" + (
        ")" if low == high else f" to {high:.2g}, by noise)"
    )


def _places(rows: list[Row], name: str) -> tuple[dict[Any, float], list[str] | None]:
    """Where each value lies along an axis; and the ticks' names, unless all are numbers."""
    values = list(dict.fromkeys(row[name] for row in rows))
    if not any(isinstance(each, str) for each in values):
        values.sort(key=lambda each: math.inf if each is None else each)
        if all(each is not None and math.isfinite(each) for each in values):
            return {each: float(each) for each in values}, None
    names = [
        each if isinstance(each, str) else shown(name, each).split("= ")[-1] for each in values
    ]
    return {each: float(at) for at, each in enumerate(values)}, names


def _curves(
    study: Sweep, rows: list[Row], x: str, others: list[str], keys: tuple[str, ...], ax: Any
) -> Any:
    """A line through the first of the keys, and a band between the other two."""
    series, (places, ticks) = series_of(rows, others), _places(rows, x)
    styles = Styles(series)
    ax = ax or pyplot().subplots(figsize=(styles.width(), 3.8), layout="constrained")[1]
    for key, own in series.items():
        points = sorted([places[row[x]], *(row[each] for each in keys)] for row in own)
        at, middle, low, high = np.array(points).T
        (line,) = ax.plot(at, middle, label=label(key) or None, **styles.of(key))
        if len(series) <= _MOST_BANDS:
            ax.fill_between(at, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    if ticks:
        ax.set_xticks(list(places.values()), ticks)
    ax.set_xlabel(_title(study, x))
    styles.legend(ax)
    return ax


def phase_transition(sweep: Sweep, threshold: float | None = None, *, ax: Any = None) -> Any:
    """Draw a sweep's success rates against m, with 95% confidence bands for up to four curves.

    Parameters
    ----------
    sweep : the result of `simulate.sweep`
        Its solvers, noise levels and places in the grid each get a curve.
    threshold : float, optional
        The largest relative error of a success, as in its ``success_rates``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    others, rows = _others("sweep", sweep, "m"), sweep.success_rates(threshold)
    ax = _curves(sweep, rows, "m", others, ("rate", "low", "high"), ax)
    ax.set(ylabel=_success(rows), ylim=(-0.03, 1.03))
    return ax.figure


def errors(study: Sweep, x: str, metric: str = "error", *, ax: Any = None) -> Any:
    """Draw a figure's median against one axis, with its quartiles for up to four curves.

    Parameters
    ----------
    study : the result of `simulate.sweep`
        Each place on its other axes gets a curve.
    x : str
        "m", "snr_db", "solver", or an axis of the grid.
    metric : str
        "error", "seconds", "iterations", or one of the sweep's `metrics`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    others, rows = _others("study", study, x), []
    first = next(iter(study.records), {metric: 0.0})
    known = [
        k for k, v in first.items() if type(v) in (int, float) and k not in (*others, x, "trial")
    ]
    if metric not in known:
        raise ValueError(f"metric must be one of {known}, got {metric!r}")
    for place, records in cells_of(study).items():
        values = np.array([each[metric] for each in records if not each.get("fault")], float)
        values = np.clip(values[~np.isnan(values)], -1e300, 1e300)
        found = np.quantile(values, [0.5, 0.25, 0.75]) if len(values) else np.full(3, np.nan)
        found[np.abs(found) > 1e200] = np.nan  # trials that raised
        rows.append(
            dict(zip((*axes_of(study), "mid", "low", "high"), (*place, *found), strict=True))
        )
    ax = _curves(study, rows, x, others, ("mid", "low", "high"), ax)
    medians = [row["mid"] for row in rows if row["mid"] == row["mid"]]
    is_wide = bool(medians) and 0 < 10 * min(medians) < max(medians)
    name = "relative error" if metric == "error" else metric
    ax.set(ylabel=f"median {name}", yscale="log" if is_wide else "linear")
    return ax.figure


def phase_diagram(study: Sweep, x: str, y: str, *, ax: Any = None) -> Any:
    """Draw the success rate over two axes, with the contour at which half of the trials succeed.

    Parameters
    ----------
    study : the result of `simulate.sweep`
        Each place on its other axes, such as a solver, gets a panel.
    x, y : str
        "m", "snr_db", "solver", or axes of the grid.
    ax : matplotlib.axes.Axes, optional
        Where to draw. If there are several panels, it gets only their contours.

    Returns
    -------
    matplotlib.figure.Figure
    """
    others, rows = _others("study", study, x, y), study.success_rates()
    series, across, up = series_of(rows, others), _places(rows, x), _places(rows, y)
    if not 0 < len(series) <= _MOST_PANELS:
        raise ValueError(
            f"study has {len(series)} diagrams of {x} and {y}; at most 36 can be drawn"
        )
    is_shared, styles, panels = (
        ax is not None and len(series) > 1,
        Styles(series),
        [ax] * len(series),
    )
    if ax is None:
        columns = min(len(series), _PANELS_IN_A_ROW)
        lines = math.ceil(len(series) / columns)
        size = 1.2 + 3.4 * columns, 0.3 + 3.3 * lines
        figure = pyplot().figure(figsize=size, layout="constrained")
        panels = [figure.add_subplot(lines, columns, at + 1) for at in range(len(series))]
    xs, ys = (list(places.values()) for places, _ in (across, up))
    for panel, (key, own) in zip(panels, series.items(), strict=True):
        rates = np.full((len(ys), len(xs)), np.nan)
        for row in own:
            rates[ys.index(up[0][row[y]]), xs.index(across[0][row[x]])] = row["rate"]
        style = styles.of(key) if is_shared else {"color": "crimson", "linestyle": "-"}
        if is_shared:
            panel.plot([], [], label=label(key), **style | {"marker": ""})
        else:
            mesh = panel.pcolormesh(_edges(xs), _edges(ys), rates, cmap="Blues", vmin=0, vmax=1.2)
            panel.set_title(label(key))
        if min(rates.shape) > 1 and (rates < 0.5).any() and (rates > 0.5).any():
            panel.contour(
                xs, ys, rates, [0.5], colors=[style["color"]], linestyles=style["linestyle"]
            )
        panel.set(xlabel=_title(study, x), ylabel=_title(study, y))
        for axis, (places, ticks) in ((panel.xaxis, across), (panel.yaxis, up)):
            if ticks:
                axis.set_ticks(list(places.values()), ticks)
    if is_shared:
        styles.legend(ax)
        ax.set_title(f"50% {_success(rows)}")
    else:
        panels[0].figure.colorbar(mesh, ax=panels, label=_success(rows)).ax.set_ylim(0, 1)
    return panels[0].figure


def _edges(centres: list[float]) -> Any:
    """Those of the cells around them."""
    if len(centres) == 1:
        return np.add(centres, [-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
