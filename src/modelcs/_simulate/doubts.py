"""What a study's user is warned of."""

import warnings

from .records import Record


def wrong_rows(records: list[Record]) -> str | None:
    """What to say if an operator had not the rows that it was asked for."""
    for each in records:
        if each.rows is not None:
            return f"the operator has {each.rows} rows where m = {each.point.m} was asked for"
    return None


def warn_about(records: list[Record], metrics: tuple[str, ...]) -> None:
    """On behalf of the public function that calls this."""
    valid, messages = [each for each in records if not each.fault], []
    for found, what in (
        ([each for each in valid if each.has_raised], "raised"),
        (
            [each for each in records if each.fault],
            "raised or died through a fault of the machine, and are left out of the rates",
        ),
    ):
        if found:
            first = found[0].status
            messages.append(f"{len(found)} of {len(records)} trials {what}, the first with {first}")
    if wrong := wrong_rows(records):
        messages.append(f"{wrong}; the records name the m that was asked for")
    for name in metrics:
        if count := sum(not (each.has_raised or name in (each.extras or ())) for each in valid):
            messages.append(f"{count} trials were stored without the metric {name!r}, and have NaN")
    if len(versions := sorted({each.version for each in valid})) > 1:
        messages.append(
            f"these trials mix versions {' and '.join(versions)} of modelcs, whose solvers may "
            "differ; tell them apart by their version, or start another store"
        )
    for message in messages:
        warnings.warn(message, stacklevel=3)
