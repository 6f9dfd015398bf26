"""Spans of the test period that are scored apart, since a total hides when a model failed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency


def check_eras(key: str, starts: Any) -> None:
    """Require a list of periods."""
    if not isinstance(starts, list | tuple) or not all(isinstance(s, int | str) for s in starts):
        raise EwnnError(f"{key} lists the periods at which a new era begins, as in [2009,2014].")


def eras_of(
    period: NDArray[np.int64], starts: Sequence[Any], frequency: Frequency
) -> dict[str, NDArray[np.bool_]]:
    """The rows of each era, under its name. There are none unless `starts` divide the rows.

    >>> [*eras_of(np.arange(2008, 2024), [2009, 2014], Frequency.ANNUAL)]
    ['2008', '2009-13', '2014-23']
    """
    bounds = sorted(frequency.bound(start, "evaluation.eras") for start in starts)
    era = np.searchsorted(bounds, period, "right")
    parts = [era == number for number in np.flatnonzero(np.bincount(era))]
    if len(parts) < 2:
        return {}
    return {_name(period[own].min(), period[own].max(), frequency): own for own in parts}


def _name(first: int, last: int, frequency: Frequency) -> str:
    if frequency.adjective == "numbered" or first % frequency or (last + 1) % frequency:
        return " to ".join(dict.fromkeys(map(frequency.label, (first, last))))
    begins, ends = str(first // frequency), str(last // frequency)
    if begins == ends:
        return begins
    return f"{begins}-{ends[2:] if begins[:2] == ends[:2] else ends}"
