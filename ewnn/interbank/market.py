"""The user's tables on one calendar, and the measures of each bank's borrowing.

Banks and days are codes, and rates are basis points. The measures are those of Article III,
equations 1 to 4, and Article IV's geographic concentration.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.data.panel import Source
from ewnn.data.sample import Floats
from ewnn.evaluation.jackknife import Codes
from ewnn.interbank.settings import GEOGRAPHY
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3

_SLOTS = 1 << 24  # more than any day's or period's code
_YEAR = 365  # days, the current one included


def cell(bank: ArrayLike, slot: ArrayLike) -> Codes:
    """One number for a bank and a day or period; the day before is one less."""
    return np.asarray(bank, dtype=np.int64) * _SLOTS + np.asarray(slot, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Event:
    """Something that may change the size premium, from its date on."""

    kind: str
    date: pd.Timestamp
    treated: Codes | None = None  # banks; None where the event concerns all of them


@dataclass(eq=False)
class Market:
    """Everything that was read. Each table adds its part to the loans."""

    days: pd.DatetimeIndex  # business days
    banks: pd.Index  # sorted identifiers
    # day, lender, borrower, amount, rate_bp, and the user's columns that were asked for
    loans: pd.DataFrame
    source: Source
    # The benchmark and, where known, cds, cds_index, stress, special, size, country and the user's
    # columns: banks x days, or a value for each day, or a column with one for each bank.
    variables: dict[str, Floats] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    read: dict[str, str] = field(default_factory=dict)  # what was made of each table
    doubts: tuple[str, ...] = ()  # such as a unit that looks wrong
    countries: pd.Index = field(default_factory=lambda: pd.Index([]))  # by the code in `country`
    flows: pd.DataFrame | None = None  # for geographic concentration: bank, date, country, amount

    def grid(self, name: str) -> Floats:
        """A variable as banks x days, NaN where no value is in force."""
        return np.broadcast_to(self.variables[name], (len(self.banks), len(self.days)))

    def laid_out(self, bank_days: pd.DataFrame, name: str) -> Floats:
        """One of the measures likewise."""
        grid = np.full((len(self.banks), len(self.days)), np.nan)
        grid[bank_days["bank"], bank_days["day"]] = bank_days[name]
        return grid

    def banks_in(self, country: str) -> Codes:
        """The banks of a country, which their table may spell or code otherwise."""
        same = np.asarray(self.countries.str.casefold() == country.casefold())
        if not same.any():
            code, *codes = iso3([country, *self.countries])
            same = np.array([code is not None and code == each for each in codes])
        return np.flatnonzero(np.isin(self.variables["country"], np.flatnonzero(same)))

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with identifiers and dates in place of the codes `bank` and `day`."""
        keys = {}
        if "bank" in table:
            keys["entity"] = self.banks.to_numpy()[table["bank"]]
        if "day" in table:
            keys["date"] = self.days.strftime("%Y-%m-%d").to_numpy()[table["day"]]
        rest = table.drop(columns=["bank", "day"], errors="ignore").reset_index(drop=True)
        return pd.concat([pd.DataFrame(keys), rest], axis=1)


def above_median(values: Floats) -> Floats:
    """1 above the median, 0 at or below it, and NaN where the value is.

    For banks x days that is the median of the day's banks; for a daily series, that of all days.
    """
    medians = pd.DataFrame(values).median().to_numpy()
    return np.where(np.isnan(values), np.nan, values > medians)


def concentration(flows: pd.DataFrame, bank: Codes, date: pd.DatetimeIndex) -> Floats:
    """The sum of the countries' squared shares in a bank's inflows over the year up to a date.

    `flows` has bank, date, country and amount. It is NaN without any in that year.
    """
    ends = cell(bank, date.to_julian_date())  # payments need not fall on business days
    total, squares = np.zeros((2, len(ends)))
    for _, own in flows.sort_values(["bank", "date"]).groupby("country"):
        cells = cell(own["bank"], pd.DatetimeIndex(own["date"]).to_julian_date())
        first, last = np.searchsorted(cells, [ends - _YEAR, ends], side="right")
        running = np.r_[0, own["amount"].cumsum()]
        amount = running[last] - running[first]
        total, squares = total + amount, squares + amount**2
    return squares / np.where(total > 0, total, np.nan) ** 2


def pair_days(market: Market, window: int) -> pd.DataFrame:
    """A row for each borrower, day and lender, sorted so, with the preference indices."""
    loans = market.loans
    pairs = (
        loans.assign(interest=loans["amount"] * loans["rate_bp"])
        .groupby(["borrower", "day", "lender"], as_index=False)
        .agg(amount=("amount", "sum"), interest=("interest", "sum"), loans=("amount", "size"))
    )
    pairs["rate_bp"] = pairs.pop("interest") / pairs["amount"]
    borrower, lender, day = (pairs[name].to_numpy() for name in ("borrower", "lender", "day"))
    amount = pairs["amount"].to_numpy()
    between = _recent(borrower * len(market.banks) + lender, day, amount, window)
    return pairs.assign(
        bpi=(between / _recent(borrower, day, amount, window)).clip(0, 1),
        lpi=(between / _recent(lender, day, amount, window)).clip(0, 1),
    )


def bank_days(market: Market, pairs: pd.DataFrame, window: int) -> pd.DataFrame:
    """A row for each bank and day on which it borrowed. Each lender counts once."""
    borrowed = pairs.groupby(["borrower", "day"])["amount"].transform("sum")
    names = {"borrower": "bank", "rate_bp": "aor_bp", "lender": "lenders"}
    pairs = pairs.assign(hhi=(pairs["amount"] / borrowed) ** 2).rename(columns=names)
    means = dict.fromkeys(("aor_bp", "bpi", "lpi"), "mean")
    totals = {"hhi": "sum", "lenders": "size", "loans": "sum", "amount": "sum"}
    days = pairs.groupby(["bank", "day"]).agg(means | totals).reset_index()
    bank, day = days["bank"].to_numpy(), days["day"].to_numpy()
    days["aor_bp"] -= market.variables["benchmark"][day]
    days["activity"] = _recent(bank, day, np.ones(len(days)), window) / np.minimum(day + 1, window)
    if market.flows is not None:
        days[GEOGRAPHY] = concentration(market.flows, bank, market.days[day])
    return days


def features(market: Market, days: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """The measures by period, from each bank's first loan on. Nothing later enters a period.

    A bank that has stopped borrowing keeps its rows: that it never returns is not yet known.
    """
    periods = periods_of(market.days, frequency)
    table = (
        days.assign(period=periods[days["day"]])
        .groupby(["bank", "period"])
        .agg(
            aor_bp=("aor_bp", "mean"),
            aor_max_bp=("aor_bp", "max"),
            **{name: (name, "mean") for name in ("bpi", "lpi", "hhi", "lenders")},
            activity=("day", "size"),
            volume=("amount", "sum"),
        )
    )
    length = pd.Series(periods).value_counts().sort_index()
    every = pd.MultiIndex.from_product([table.index.unique("bank"), length.index])
    table = table.reindex(every.set_names(["bank", "period"])).reset_index()
    table = table[table["activity"].notna().groupby(table["bank"]).cummax()]
    for name in ("activity", "volume"):
        table[name] = table[name].fillna(0) / table["period"].map(length)
    return market.named(table.assign(period=frequency.labels(table["period"])))


def periods_of(days: pd.DatetimeIndex, frequency: Frequency) -> Codes:
    """Each day's month, quarter or year, as a Panel counts periods."""
    months = days.year.to_numpy(dtype=np.int64) * 12 + days.month.to_numpy() - 1
    return months // (12 // frequency.value)


def _recent(group: Codes, day: Codes, amount: Floats, window: int) -> Floats:
    """For each row, its group's total over the `window` days that end with the row's own."""
    cells, row = np.unique(cell(group, day), return_inverse=True)
    totals = np.bincount(row, amount)
    first = np.searchsorted(cells, cells - window, side="right")
    # Each span is summed afresh: differences of a running total would lose small amounts.
    spans = np.column_stack([first, np.arange(1, len(cells) + 1)]).ravel()
    return np.add.reduceat(np.append(totals, 0), spans)[::2][row]
