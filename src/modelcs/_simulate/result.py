"""What a sweep returns."""

import csv
import math
import os
import pickle
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

from .. import _checks
from .._models.base import Model
from .records import PLACE, RESULTS, Point
from .trial import Experiment

ROW_KEYS = ("trials", "successes", "rate", "low", "high", "faults", "threshold", "median_error")
"""Those of a row of rates, after its place."""


def wilson(successes: int, trials: int, confidence: float) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    if not trials:
        return 0.0, 1.0
    z2 = NormalDist().inv_cdf((1 - confidence) / 2) ** 2
    centre = successes + z2 / 2
    half = math.sqrt(z2 * (successes * (trials - successes) / trials + z2 / 4))
    low, high = ((centre + sign * half) / (trials + z2) for sign in (-1, 1))
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def threshold_at(snr_db: float | None, threshold: float | None) -> float:
    """The largest error of a success: by default 0.05, or twice the noise."""
    if threshold is not None:
        return threshold
    return 0.05 if snr_db is None else max(0.05, min(0.5, 2 * 10 ** (-snr_db / 20)))


@dataclass(frozen=True, repr=False)
class Sweep:
    """The trials of a sweep.

    Attributes
    ----------
    model : Model or None
        The one that was studied. It is None if that depends on the grid, or if a store names
        a class of your own.
    records : list of dict
        One for each trial, in the order of the grid, with the keys ``solver``, ``m``, ``snr_db``,
        ``trial``, ``error`` (relative), ``seconds``, ``iterations``, ``status``, ``version`` (of
        modelcs), ``fault`` and ``backend``, and then the grid's axes and the metrics.
        Trials that were solved together share their seconds
        equally. A trial that raised has an infinite error, and a status of "error: " and the
        exception. ``fault`` is true if that was the machine's doing. ``backend`` is None where it
        is not known: in a store from before version 0.3.0, or if the worker died.
    """

    model: Model | None
    records: list[dict[str, Any]]
    _axes: tuple[str, ...] = ()
    _experiment: Experiment | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """The records can be kept even if the user's functions cannot."""
        try:
            pickle.dumps(self._experiment)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_experiment": None}
        return vars(self)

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
            With ``solver``, ``m``, ``snr_db``, the grid's axes, ``trials``, ``successes``,
            ``rate``, the interval's ``low`` and ``high``, ``faults``, the ``threshold`` that was
            used, and ``median_error``. Faults are not among the ``trials``; where nothing else is
            left, the rate is NaN.
        """
        confidence = _checks.real("confidence", confidence, above=0, below=1)
        threshold = None if threshold is None else _checks.real("threshold", threshold, least=0)
        rates = []
        for place, records in cells_of(self).items():
            errors = [each["error"] for each in records if not each.get("fault")]
            limit, trials = threshold_at(place[2], threshold), len(errors)
            wins = sum(error <= limit for error in errors)
            rate, median = (wins / trials, statistics.median(errors)) if trials else [math.nan] * 2
            figures = trials, wins, rate, *wilson(wins, trials, confidence), len(records) - trials
            values = *place, *figures, limit, median
            rates.append(dict(zip(axes_of(self) + ROW_KEYS, values, strict=True)))
        return rates

    def problem(self, record: dict[str, Any]) -> tuple[Any, Any, Any]:
        """Draw a trial's problem again.

        Parameters
        ----------
        record : dict
            One of `records`.

        Returns
        -------
        A, x, y
            The operator, the signal and the measurements.

        Raises
        ------
        ValueError
            If the study was predicted, or was loaded and has functions or arrays of yours.
        """
        if self._experiment is None:
            raise ValueError(
                "this study cannot draw its problems, as it was predicted, or loaded without your "
                "functions and arrays; call sweep as before, which takes the trials from its store"
            )
        if missing := [name for name in PLACE[1:] + self._axes if name not in record]:
            raise ValueError(f"record must be one of the study's records; it lacks {missing[0]!r}")
        snr_db, axes = record["snr_db"], tuple((name, record[name]) for name in self._axes)
        snr_db = None if snr_db is None or math.isnan(snr_db) else snr_db  # as pandas has it
        point = Point("", int(record["m"]), snr_db, int(record["trial"]), axes)
        A, y, x = self._experiment.problem(point)
        return A, x + 0, y

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the records to a file, one line each under a header.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        """
        with open(path, "w", newline="", encoding="utf-8") as file:
            columns = dict.fromkeys([*PLACE, *RESULTS, *next(iter(self.records), ())])
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows(self.records)

    def __repr__(self) -> str:
        return f"Sweep({self.model or 'its own models'}, {len(self.records)} records)"


def axes_of(study: Sweep) -> tuple[str, ...]:
    """The keys that tell its cells apart."""
    return PLACE[:3] + study._axes  # noqa: SLF001


def cells_of(study: Sweep) -> dict[tuple[Any, ...], list[dict[str, Any]]]:
    """Its records, by their values on those."""
    groups, names = defaultdict(list), axes_of(study)
    for record in study.records:
        groups[tuple(record[name] for name in names)].append(record)
    return groups
