"""What a sweep returns."""

import csv
import math
import os
from collections import defaultdict
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from .. import _checks
from .._models.base import Model
from .records import RESULTS, Point

_COLUMNS = (*Point._fields, *RESULTS)


def wilson(successes: int, trials: int, confidence: float) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    if not trials:
        return 0.0, 1.0
    z2 = NormalDist().inv_cdf((1 - confidence) / 2) ** 2
    centre = successes + z2 / 2
    half = math.sqrt(z2 * (successes * (trials - successes) / trials + z2 / 4))
    low, high = ((centre + sign * half) / (trials + z2) for sign in (-1, 1))
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def is_success(record: dict[str, Any], threshold: float | None) -> bool:
    """Whether a trial's error is within `threshold`: by default 0.05, or twice the noise."""
    if threshold is None:
        snr_db = math.inf if record["snr_db"] is None else record["snr_db"]
        threshold = max(0.05, min(0.5, 2 * 10 ** (-snr_db / 20)))
    return record["error"] <= threshold


@dataclass(frozen=True, repr=False)
class Sweep:
    """The trials of a sweep.

    Attributes
    ----------
    model : Model
        The one that was studied.
    records : list of dict
        One for each trial, in the order of the grid, with the keys ``solver``, ``m``, ``snr_db``,
        ``trial``, ``error`` (relative), ``seconds``, ``iterations``, ``status``, ``version`` (of
        modelcs), ``fault`` and ``backend``. Trials that were solved together share their seconds
        equally. A trial that raised has an infinite error, and a status of "error: " and the
        exception. ``fault`` is true if that was the machine's doing. ``backend`` is None where it
        is not known: in a store from before version 0.3.0, or if the worker died.
    """

    model: Model
    records: list[dict[str, Any]]

    def success_rates(
        self, threshold: float | None = None, confidence: float = 0.95
    ) -> list[dict[str, Any]]:
        """The share of successful trials at each point of the grid.

        Parameters
        ----------
        threshold : float, optional
            The largest relative error that counts as a success. By default 0.05, or with more
            noise than that allows for, twice the noise's relative size, up to 0.5.
        confidence : float
            That of Wilson's interval.

        Returns
        -------
        list of dict
            With ``solver``, ``m``, ``snr_db``, ``trials``, ``successes``, ``rate``, the
            interval's ``low`` and ``high``, and ``faults``. Those are not among the ``trials``;
            where nothing else is left, the rate is NaN.
        """
        confidence = _checks.real("confidence", confidence, above=0, below=1)
        threshold = None if threshold is None else _checks.real("threshold", threshold, least=0)
        groups: dict[tuple[Any, ...], list[dict[str, Any]]] = defaultdict(list)
        for record in self.records:
            groups[tuple(record[key] for key in _COLUMNS[:3])].append(record)
        rates = []
        for point, records in groups.items():
            outcomes = [is_success(each, threshold) for each in records if not each.get("fault")]
            wins, trials = sum(outcomes), len(outcomes)
            low, high = wilson(wins, trials, confidence)
            counts = {
                "trials": trials,
                "successes": wins,
                "rate": wins / trials if trials else math.nan,
            }
            counts |= {"low": low, "high": high, "faults": len(records) - trials}
            rates.append(dict(zip(_COLUMNS, point, strict=False), **counts))
        return rates

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the records to a file, one line each under a header.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        """
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, _COLUMNS)
            writer.writeheader()
            writer.writerows(self.records)

    def __repr__(self) -> str:
        return f"Sweep({self.model}, {len(self.records)} records)"
