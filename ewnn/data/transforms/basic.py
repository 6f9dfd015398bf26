"""Lags, changes, averages and the parts of yes-or-no rules.

Where a span `n` is optional it is one year. Yes is 1 and no is 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewnn.data.panel import Grid
from ewnn.errors import check_whole
from ewnn.tables.periods import Frequency

MAX_SPAN = 1200
YEARS = 5  # of a long average, and of its warm-up


class Calendar(NamedTuple):
    """The periods that a grid's columns stand for."""

    frequency: Frequency
    first: int  # the period of a grid's column 0
    awaited: NDArray[np.bool_] | None = None  # the cells of reports that are still to come

    def completed(self, x: Grid) -> Grid:
        """The last value stands in for an awaited one, so that early reports meet all others."""
        if self.awaited is None:
            return x
        return np.where(self.awaited & ~np.isnan(x).all(axis=0), carried_forward(x), x)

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
    present = np.isfinite(x := calendar.completed(x))
    values = np.where(present, x, 0.0)
    count = present.sum(axis=0) - present
    return (values.sum(axis=0) - values) / np.where(count > 0, count, np.nan)


def others_median(calendar: Calendar, x: Grid) -> Grid:
    """Median over the other entities that have a value in the same period."""
    present = np.isfinite(x := calendar.completed(x))
    values = np.where(present, x, np.nan)
    order = values.argsort(axis=0)  # one sort serves all entities; missing values come last
    ordered, own_rank = np.take_along_axis(values, order, axis=0), order.argsort(axis=0)
    count = present.sum(axis=0) - present

    def among_others(rank: NDArray[np.int64]) -> Grid:
        past_own = rank + (rank >= own_rank)
        return np.take_along_axis(ordered, past_own.clip(0, len(x) - 1), axis=0)

    middle = (among_others((count - 1) // 2) + among_others(count // 2)) / 2
    return np.where(count > 0, middle, np.nan)


def average_gap(calendar: Calendar, x: Grid, warmup: int | None = None) -> Grid:
    """The value less the mean of all values so far."""
    return np.where(warmed(x, calendar.warmup(warmup, YEARS)), _deviation(x)[0], np.nan)


def moving_average_gap(calendar: Calendar, x: Grid, n: int | None = None) -> Grid:
    """The value less the mean of the last n periods: five years by default."""
    return x - moving_average(calendar, x, YEARS * int(calendar.frequency) if n is None else n)


def zscore(calendar: Calendar, x: Grid, warmup: int | None = None) -> Grid:
    """In standard deviations from the mean of all values so far; missing while all are equal."""
    deviation, variance = _deviation(x)
    known = warmed(x, calendar.warmup(warmup, YEARS)) & (variance > 0)
    return deviation / np.sqrt(np.where(known, variance, np.nan))


def kauko1(calendar: Calendar, credit: Grid, gdp: Grid) -> Grid:
    """One-year change in credit as a percentage of five-year mean GDP (Kauko 2012)."""
    ratio = 100 * credit / _five_year_mean(calendar, gdp)
    return ratio - shift(ratio, int(calendar.frequency))


def kauko2(calendar: Calendar, credit: Grid, gdp: Grid) -> Grid:
    """One year's new credit, as a percentage of five-year mean GDP (Kauko 2012)."""
    return 100 * (credit - shift(credit, int(calendar.frequency))) / _five_year_mean(calendar, gdp)


def _five_year_mean(calendar: Calendar, annual: Grid) -> Grid:
    """`annual` is a flow over the year to each period, so the terms lie a year apart."""
    year = int(calendar.frequency)
    mean = np.mean([shift(annual, back * year) for back in range(YEARS)], axis=0)
    return np.where(mean > 0, mean, np.nan)


def _deviation(x: Grid) -> tuple[Grid, Grid]:
    """Each value less the expanding mean, and the expanding sample variance."""
    present = np.isfinite(x)
    # Measured from the first value, or the squares of a large level would swamp its variance.
    x = x - np.take_along_axis(x, present.argmax(axis=1)[:, None], axis=1)
    values, count = np.where(present, x, 0.0), present.cumsum(axis=1)
    mean = values.cumsum(axis=1) / np.maximum(count, 1)
    return x - mean, ((values**2).cumsum(axis=1) - count * mean**2) / np.maximum(count - 1, 1)


def past_percentile(calendar: Calendar, x: Grid, least: int = 30) -> Grid:
    """The percentage of all entities' values in earlier periods that lie below x.

    Ties count half. Missing until there are `least` earlier values.
    """
    check_whole("least", least)
    percentile, past = np.full_like(x, np.nan), np.empty(0)
    for period, column in enumerate(x.T):
        present = np.isfinite(column)
        values = column[present]
        if len(past) >= least:
            below, up_to = past.searchsorted(values, "left"), past.searchsorted(values, "right")
            percentile[present, period] = 50 * (below + up_to) / len(past)
        values = np.sort(values)
        past = np.insert(past, past.searchsorted(values), values)
    return percentile


def above(calendar: Calendar, x: Grid, level: float = 0) -> Grid:
    """Is x over the level?"""
    return np.where(np.isnan(x), np.nan, x > level)
