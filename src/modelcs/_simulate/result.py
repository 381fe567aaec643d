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

_COLUMNS = ("solver", "m", "snr_db", "trial", "error", "seconds", "iterations", "status")


def wilson(successes: int, trials: int, confidence: float) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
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
    records : list of dict
        One for each trial, in the order of the grid, with the keys ``solver``, ``m``, ``snr_db``,
        ``trial``, ``error`` (relative), ``seconds``, ``iterations`` and ``status``. A trial that
        raised has an infinite error, and a status of "error: " and the exception.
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
            With ``solver``, ``m``, ``snr_db``, ``trials``, ``successes``, ``rate``, and the
            interval's ``low`` and ``high``.
        """
        confidence = _checks.real("confidence", confidence, above=0, below=1)
        threshold = None if threshold is None else _checks.real("threshold", threshold, least=0)
        groups: dict[tuple[Any, ...], list[bool]] = defaultdict(list)
        for record in self.records:
            groups[tuple(record[key] for key in _COLUMNS[:3])].append(is_success(record, threshold))
        rates = []
        for point, outcomes in groups.items():
            wins, trials = sum(outcomes), len(outcomes)
            low, high = wilson(wins, trials, confidence)
            counts = {"trials": trials, "successes": wins, "rate": wins / trials}
            rates.append(dict(zip(_COLUMNS, point, strict=False), **counts, low=low, high=high))
        return rates

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the records to a file, one line each under a header.

        Parameters
        ----------
        path : str or path
        """
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, _COLUMNS)
            writer.writeheader()
            writer.writerows(self.records)

    def __repr__(self) -> str:
        return f"Sweep({self.model}, {len(self.records)} records)"
