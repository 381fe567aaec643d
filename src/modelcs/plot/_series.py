"""Telling a study's series apart: by colour along one axis, and by line along the others."""

import itertools
import math
from collections import defaultdict
from typing import Any

from ._library import pyplot

Row = dict[str, Any]
Series = dict[tuple[tuple[str, Any], ...], list[Row]]
"""Rows, by their values on the axes that are not drawn."""

_LINES, _MARKERS = ("-", "--", ":", "-."), "osD^vP*X<>hp"
_IN_AXES, _IN_A_COLUMN = 5, 14  # entries of a legend


def series_of(rows: list[Row], names: list[str]) -> Series:
    """The solver is always named, and the others where they differ or there is noise."""
    kept = [n for n in names if n == "solver" or len({row[n] for row in rows}) > 1]
    if "snr_db" in names and "snr_db" not in kept and rows and rows[0]["snr_db"] is not None:
        kept.append("snr_db")
    found: Series = defaultdict(list)
    for row in rows:
        found[tuple((name, row[name]) for name in kept)].append(row)
    return found


def shown(name: str, value: Any) -> str:
    """One value on an axis, in words."""
    if name == "snr_db":
        return "no noise" if value is None else f"{value:g} dB"
    text = value if isinstance(value, str) else f"{value:g}"
    return text if name == "solver" else f"{name} = {text}"


def label(key: tuple[tuple[str, Any], ...]) -> str:
    """That of a series."""
    return ", ".join(shown(*each) for each in key if each != ("snr_db", None))


class Styles:
    """The axis with the most values has the colours, which run in order if they are many."""

    def __init__(self, series: Series) -> None:
        keys = list(series)
        values = [list(dict.fromkeys(each)) for each in zip(*keys, strict=True)]
        self._hued = max(values, key=len, default=[])
        self._lined = list(dict.fromkeys(map(self._rest, keys)))
        count, maps = len(self._hued), pyplot().colormaps
        is_ordered = count > 4 and not any(isinstance(value, str) for _, value in self._hued)
        if is_ordered:
            self._hued.sort(key=lambda each: math.inf if each[1] is None else each[1])
        scale = maps["viridis" if is_ordered else "turbo"]
        self._colours = [scale(0.03 + 0.9 * at / max(count - 1, 1)) for at in range(count)]
        if not is_ordered and count <= 10:
            self._colours = [f"C{at}" for at in range(count)]

    def _rest(self, key: Any) -> tuple[Any, ...]:
        return tuple(each for each in key if each not in self._hued)

    def _line(self, at: int) -> dict[str, Any]:
        return {"linestyle": _LINES[at % len(_LINES)], "marker": _MARKERS[at % len(_MARKERS)]}

    def of(self, key: Any) -> dict[str, Any]:
        """The options of a series' line."""
        hue = next((self._hued.index(each) for each in key if each in self._hued), None)
        colour = "C0" if hue is None else self._colours[hue]
        return self._line(self._lined.index(self._rest(key))) | {"color": colour, "markersize": 4}

    def legend(self, ax: Any) -> None:
        """A long one stands beside the axes, and explains colours and lines apart."""
        lines, names = ax.get_legend_handles_labels()
        if len(lines) <= _IN_AXES:
            if lines:
                ax.legend()
            return
        if len(lines) > len(self._hued) + len(self._lined):
            from matplotlib.lines import Line2D

            lines = [Line2D([], [], color=colour, linewidth=4) for colour in self._colours]
            lines += [
                Line2D([], [], color="0.3", **self._line(at)) for at in range(len(self._lined))
            ]
            rests = (", ".join(itertools.starmap(shown, key)) for key in self._lined)
            names = [*itertools.starmap(shown, self._hued), *rests]
        columns = math.ceil(len(lines) / _IN_A_COLUMN)
        options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(lines, names, ncols=columns, fontsize="small", **options)

    def width(self) -> float:
        """That of a new figure, in inches."""
        count = len(self._hued) * len(self._lined)
        entries = min(count, len(self._hued) + len(self._lined))
        return 6 + 1.6 * math.ceil(entries / _IN_A_COLUMN) * (count > _IN_AXES)
