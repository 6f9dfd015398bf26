"""A series against its entity's own past: averages, z-scores and Kauko's credit measures."""

import numpy as np

from ewnn.data.panel import Grid
from ewnn.data.transforms.basic import Calendar, moving_average, shift, warmed

YEARS = 5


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
