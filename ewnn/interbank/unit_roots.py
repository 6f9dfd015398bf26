"""Article III's tests for unit roots, bank by bank and in the panel.

statsmodels' adfuller takes one unbroken series. These take `lagged_rows`, which may have gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ewnn.interbank.error_correction import change, short_run
from ewnn.interbank.market import Floats
from ewnn.interbank.regression import net_of

FEWEST_DAYS, MOST_LAGS = 25, 8  # of a bank in the tables below

# Levin, Lin and Chu (2002), Table 2, model 2: days, and the adjustments of mean and deviation.
_LLC_DAYS = (25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 250, np.inf)
_LLC_MEANS = -np.array([554, 546, 541, 537, 533, 531, 527, 524, 521, 520, 518, 509, 500]) / 1000
_LLC_SPREADS = np.array([919, 889, 867, 850, 837, 826, 810, 798, 789, 782, 776, 742, 707]) / 1000

# Im, Pesaran and Shin (2003), Table 3: the t statistic's moments, in a line for 1 to 8 lags.
# The last column is the limit, from their Table 1.
_IPS_DAYS = (25, 30, 40, 50, 70, 100, np.inf)
_IPS_MEANS = (
    (-1.514, -1.519, -1.520, -1.524, -1.522, -1.530, -1.533),
    (-1.443, -1.460, -1.476, -1.493, -1.498, -1.514, -1.533),
    (-1.433, -1.453, -1.471, -1.489, -1.495, -1.512, -1.533),
    (-1.363, -1.394, -1.428, -1.454, -1.470, -1.495, -1.533),
    (-1.351, -1.384, -1.421, -1.451, -1.467, -1.494, -1.533),
    (-1.289, -1.331, -1.380, -1.418, -1.444, -1.476, -1.533),
    (-1.273, -1.319, -1.371, -1.411, -1.441, -1.474, -1.533),
    (-1.212, -1.266, -1.329, -1.377, -1.415, -1.456, -1.533),
)
_IPS_VARIANCES = (
    (0.861, 0.831, 0.803, 0.781, 0.753, 0.745, 0.706),
    (0.905, 0.865, 0.830, 0.798, 0.766, 0.754, 0.706),
    (0.952, 0.907, 0.858, 0.819, 0.782, 0.761, 0.706),
    (1.005, 0.946, 0.886, 0.842, 0.801, 0.771, 0.706),
    (1.055, 0.980, 0.912, 0.863, 0.814, 0.781, 0.706),
    (1.114, 1.023, 0.942, 0.886, 0.834, 0.795, 0.706),
    (1.164, 1.062, 0.968, 0.910, 0.851, 0.806, 0.706),
    (1.217, 1.105, 0.996, 0.929, 0.871, 0.818, 0.706),
)


@dataclass(frozen=True, eq=False)
class DickeyFuller:
    """One bank's augmented Dickey-Fuller regression, in units of its residuals' deviation."""

    lags: int
    changes: Floats  # net of the earlier changes and a constant, like the next
    levels: Floats  # yesterday's
    long_run_spread: float  # the long-run standard deviation of the changes
    filled: float  # the share of the days from its first row to its last that have a row

    @classmethod
    def fit(cls, rows: pd.DataFrame, series: str, lags: int) -> Self:
        """`rows` are one bank's, from `lagged_rows`."""
        both = rows[[change(series), series]].to_numpy()
        changes, levels = net_of(both, short_run(rows, lags, series)).T
        spread = (changes - levels * (levels @ changes) / (levels @ levels)).std()
        long_run = np.sqrt(_long_run_variance(both[:, 0], rows["day"].to_numpy()))
        filled = len(rows) / (np.ptp(rows["day"].to_numpy()) + 1)
        return cls(lags, changes / spread, levels / spread, long_run / spread, filled)

    @property
    def days(self) -> int:
        """The rows of the regression."""
        return len(self.changes)

    @property
    def t(self) -> float:
        """Of yesterday's level; far below zero speaks against a unit root."""
        unbiased = np.sqrt((self.days - self.lags - 2) / self.days)
        return float(self.levels @ self.changes / np.linalg.norm(self.levels) * unbiased)

    @property
    def p_value(self) -> float:
        """MacKinnon's approximation; too high where many days are missing."""
        from statsmodels.tsa.adfvalues import mackinnonp

        return float(mackinnonp(self.t))


def panel_tests(banks: Sequence[DickeyFuller]) -> pd.DataFrame:
    """A line for each test of a unit root in every bank: test, statistic, p_value and banks.

    All allow a constant and no trend, and take the banks as independent. Where days are missing, a
    level also moves by shocks that no row holds. Its t statistic is then a mix of Dickey and
    Fuller's and a standard normal one, and the tests allow for that.
    """
    fisher = -2.0 * sum(np.log(max(bank.p_value, 1e-300)) for bank in banks)
    lines = [("Fisher", fisher, chdtrc(2 * len(banks), fisher), len(banks))]
    tabled = [bank for bank in banks if bank.days >= FEWEST_DAYS and bank.lags <= MOST_LAGS]
    if len(tabled) > 1:
        for name, test in (("Levin-Lin-Chu", levin_lin_chu), ("Im-Pesaran-Shin", im_pesaran_shin)):
            statistic = test(tabled)
            lines.append((name, statistic, ndtr(statistic), len(tabled)))
    return pd.DataFrame(lines, columns=["test", "statistic", "p_value", "banks"])


def levin_lin_chu(banks: Sequence[DickeyFuller]) -> float:
    """The adjusted t of one root common to all banks: standard normal under a unit root."""
    changes = np.concatenate([bank.changes for bank in banks])
    levels = np.concatenate([bank.levels for bank in banks])
    slope = levels @ changes / (levels @ levels)
    variance = np.mean((changes - slope * levels) ** 2)
    error, days = np.sqrt(variance / (levels @ levels)), len(levels) / len(banks)
    mean, spread = (_at(days, _LLC_DAYS, table) for table in (_LLC_MEANS, _LLC_SPREADS))
    bias = mean * sum(bank.days * bank.long_run_spread for bank in banks) * error / variance
    filled = sum(bank.filled * bank.levels @ bank.levels for bank in banks) / (levels @ levels)
    return float((slope / error - bias) / np.sqrt(filled * spread**2 + 1 - filled))


def im_pesaran_shin(banks: Sequence[DickeyFuller]) -> float:
    """The banks' mean t, standardised (W): standard normal under a unit root."""
    mean = variance = 0.0
    for bank in banks:
        mean += np.sqrt(bank.filled) * _at(bank.days, _IPS_DAYS, _IPS_MEANS[bank.lags - 1])
        unbroken = _at(bank.days, _IPS_DAYS, _IPS_VARIANCES[bank.lags - 1])
        variance += bank.filled * unbroken + 1 - bank.filled
    return float((sum(bank.t for bank in banks) - mean) / np.sqrt(variance))


def _at(days: float, tabled_days: Sequence[float], values: Sequence[float] | Floats) -> float:
    """Between the tabled lengths, moments move nearly in step with one over the length."""
    return float(np.interp(-1 / days, -1 / np.array(tabled_days), values))


def _long_run_variance(changes: Floats, day: np.ndarray) -> float:
    """Bartlett's weights out to 3.21 T^(1/3) days, over the pairs of days that there are."""
    reach = round(3.21 * len(changes) ** (1 / 3))
    values, present = np.zeros((2, np.ptp(day) + 1 + reach))
    values[day - day.min()], present[day - day.min()] = changes, 1
    variance = np.mean(changes**2)
    for lag in range(1, reach + 1):
        pairs = max(present[lag:] @ present[:-lag], 1)
        variance += 2 * (1 - lag / (reach + 1)) * (values[lag:] @ values[:-lag]) / pairs
    return max(float(variance), 0.0)
