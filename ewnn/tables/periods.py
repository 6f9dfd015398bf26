"""Periods as whole numbers: year x periods per year + periods since the start of the year."""

import re
from collections.abc import Iterator
from datetime import date
from enum import EnumType, IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ewnn.errors import EwnnError

MAX_NUMBER = 99_999  # of a period that is only numbered

_LABEL = re.compile(r"(\d{4})(?:-?Q([1-4])|-(0[1-9]|1[0-2]))?", re.IGNORECASE)


class _OfCalendars(EnumType):
    def __iter__(cls) -> Iterator[Any]:
        """Going through the frequencies gives those of the calendar."""
        return (member for member in cls.__members__.values() if member.value)  # type: ignore[var-annotated]


class Frequency(IntEnum, metaclass=_OfCalendars):
    """As a number, it is the periods in a year. Periods that are only numbered count as years.

    >>> Frequency.QUARTERLY.label(Frequency.QUARTERLY.bound("2007", "sample.end", end=True))
    '2007Q4'
    """

    ANNUAL = 1
    QUARTERLY = 4
    MONTHLY = 12
    NUMBERED = 0

    def __new__(cls, value: int) -> "Frequency":
        member = int.__new__(cls, value or 1)
        member._value_ = value
        return member

    @property
    def adjective(self) -> str:
        """As `data.frequency` spells it."""
        return self.name.lower()

    @property
    def unit(self) -> str:
        """The word for one period."""
        return {0: "period", 1: "year", 4: "quarter", 12: "month"}[self.value]

    def today(self) -> int:
        """The period that is under way."""
        if self is Frequency.NUMBERED:
            return 2 * MAX_NUMBER  # none of them lies in the future
        now = date.today()
        return now.year * self.value + (now.month - 1) * self.value // 12

    def label(self, period: int) -> str:
        """A period as `2007`, `2007Q3` or `2007-09`."""
        year, within = divmod(int(period), int(self))
        return {4: f"{year}Q{within + 1}", 12: f"{year}-{within + 1:02}"}.get(self, f"{year}")

    def labels(self, periods: ArrayLike) -> NDArray[np.object_]:
        """The label of each period."""
        distinct, where = np.unique(periods, return_inverse=True)
        return np.array([self.label(period) for period in distinct], dtype=object)[where]

    def bound(self, value: Any, key: str, *, end: bool = False) -> int:
        """The first period of a setting such as `2007`, `2007Q3` or `2007-09`, or its last."""
        if self is Frequency.NUMBERED:
            if not str(value).isdecimal():
                raise EwnnError(f"{key}={value} is not the number of a period. Write it like 7.")
            return int(value)
        parsed = parse_label(str(value))
        if parsed is None or parsed[0] > self:
            example = self.label(2007 * self.value)
            raise EwnnError(
                f"{key}={value} is not a period of {self.adjective} data. Write it like {example}."
            )
        frequency, period = parsed
        span = self.value // frequency.value
        return period * span + (span - 1 if end else 0)


def parse_label(text: str) -> tuple[Frequency, int] | None:
    """Read a period in the spelling that ewnn itself writes."""
    match = _LABEL.fullmatch(text.strip())
    if match is None:
        return None
    year, quarter, month = match.groups()
    frequency = Frequency(4 if quarter else 12 if month else 1)
    return frequency, int(year) * frequency.value + int(quarter or month or 1) - 1
