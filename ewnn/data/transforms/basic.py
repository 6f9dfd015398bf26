"""Lags, changes and averages. Where a span `n` is optional it is one year."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewnn.data.panel import Grid
from ewnn.errors import check_whole
from ewnn.tables.periods import Frequency

MAX_SPAN = 1200


class Calendar(NamedTuple):
    """The periods that a grid's columns stand for."""

    frequency: Frequency
    first: int  # the period of a grid's column 0

    def span(self, n: int | None) -> int:
        """n periods, or one year."""
        if n is None:
            return int(self.frequency)
        check_whole("the number of periods", n, 1, MAX_SPAN)
        return n

    def warmup(self, n: int | None, years: int) -> int:
        """How many of a series' first values give no result."""
        if n is None:
            return years * int(self.frequency)
        check_whole("warmup", n, 0, MAX_SPAN)
        return n


def shift(x: Grid, n: int) -> Grid:
    """Each column moved n periods later."""
    shifted = np.full_like(x, np.nan)
    if n < x.shape[1]:
        shifted[:, n:] = x[:, : x.shape[1] - n]
    return shifted


def carried_forward(x: Grid, most: float = np.inf) -> Grid:
    """Each missing value replaced by the last known one, if that is at most `most` periods old."""
    columns = np.arange(x.shape[1])
    last = np.maximum.accumulate(np.where(np.isnan(x), 0, columns), axis=1)
    return np.where(columns - last <= most, np.take_along_axis(x, last, 1), np.nan)


def warmed(x: Grid, n: int) -> NDArray[np.bool_]:
    """The cells that have a value, and at least n values before them."""
    present = np.isfinite(x)
    return present & (present.cumsum(axis=1) > n)


def percent_over(x: Grid, base: Grid) -> Grid:
    """Missing where the base is not positive."""
    return 100 * (x / np.where(base > 0, base, np.nan) - 1)


def lag(calendar: Calendar, x: Grid, n: int = 1) -> Grid:
    """The value n periods earlier."""
    check_whole("the lag", n, 0, MAX_SPAN)
    return shift(x, n)


def growth(calendar: Calendar, x: Grid, n: int | None = None) -> Grid:
    """Percentage change; missing where the base is not positive."""
    return percent_over(x, shift(x, calendar.span(n)))


def diff(calendar: Calendar, x: Grid, n: int | None = None) -> Grid:
    """The change over n periods."""
    return x - shift(x, calendar.span(n))


def log(calendar: Calendar, x: Grid) -> Grid:
    """The natural logarithm; missing where x is not positive."""
    return np.log(np.where(x > 0, x, np.nan))


def absolute(calendar: Calendar, x: Grid) -> Grid:
    """The value without its sign."""
    return np.abs(x)


def moving_average(calendar: Calendar, x: Grid, n: int | None = None) -> Grid:
    """Mean of the last n periods; missing unless all of them are there."""
    n = calendar.span(n)
    total = x.copy()
    for back in range(1, n):
        total += shift(x, back)
    return total / n


def fill(calendar: Calendar, x: Grid, n: int | None = None) -> Grid:
    """Carry the last value forward over at most n missing periods."""
    return carried_forward(x, calendar.span(n))


def annualised(calendar: Calendar, x: Grid) -> Grid:
    """A year-to-date flow at an annual rate."""
    year = int(calendar.frequency)
    return x * year / ((calendar.first + np.arange(x.shape[1])) % year + 1)


def trailing_year(calendar: Calendar, x: Grid) -> Grid:
    """The last twelve months of a year-to-date flow.

    That is this year to date, plus last year's total, less last year's figure to the same date.
    """
    year, columns = int(calendar.frequency), np.arange(x.shape[1])
    elapsed = (calendar.first + columns) % year + 1
    total = np.where(columns >= elapsed, x[:, np.maximum(columns - elapsed, 0)], np.nan)
    return np.where(elapsed == year, x, x + total - shift(x, year))


def others_mean(calendar: Calendar, x: Grid) -> Grid:
    """Mean over the other entities that have a value in the same period."""
    present = np.isfinite(x)
    values = np.where(present, x, 0.0)
    count = present.sum(axis=0) - present
    return (values.sum(axis=0) - values) / np.where(count > 0, count, np.nan)


def others_median(calendar: Calendar, x: Grid) -> Grid:
    """Median over the other entities that have a value in the same period."""
    present = np.isfinite(x)
    values = np.where(present, x, np.nan)
    order = values.argsort(axis=0)  # one sort serves all entities; missing values come last
    ordered, own_rank = np.take_along_axis(values, order, axis=0), order.argsort(axis=0)
    count = present.sum(axis=0) - present

    def among_others(rank: NDArray[np.int64]) -> Grid:
        past_own = rank + (rank >= own_rank)
        return np.take_along_axis(ordered, past_own.clip(0, len(x) - 1), axis=0)

    middle = (among_others((count - 1) // 2) + among_others(count // 2)) / 2
    return np.where(count > 0, middle, np.nan)
