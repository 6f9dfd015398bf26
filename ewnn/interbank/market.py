"""The user's tables on one calendar, and the measures of each bank's borrowing.

Banks and days are codes, and rates are basis points. The measures are those of Article III,
equations 1 to 4, and Article IV's geographic concentration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ewnn.data.panel import Source
from ewnn.interbank.settings import GEOGRAPHY
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3

Codes = NDArray[np.int64]
Floats = NDArray[np.float64]

_SLOTS = 1 << 24  # more than any day's or period's code
_YEAR = 365  # days, the current one included


def cell(bank: ArrayLike, slot: ArrayLike) -> Codes:
    """One number for a bank and a day or period; the day before is one less."""
    return np.asarray(bank, dtype=np.int64) * _SLOTS + np.asarray(slot, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the market, CDS or bank table, to be looked up for any bank and day."""

    values: pd.Series  # by cell
    slots: Codes  # for each day, the day or period whose value is then in force
    by_bank: bool = True

    def at(self, bank: ArrayLike, day: ArrayLike) -> Floats:
        """The values in force, NaN where there is none."""
        cells = cell(bank if self.by_bank else 0, self.slots[np.asarray(day)])
        return self.values.reindex(cells).to_numpy(dtype=float)

    def banks(self) -> Codes:
        """Those with any value."""
        return np.unique(self.values.dropna().index // _SLOTS)


@dataclass(frozen=True, eq=False)
class Event:
    """Something that may change the size premium, from its date on."""

    kind: str
    date: pd.Timestamp
    treated: Codes | None = None  # banks; None where the event concerns all of them


@dataclass(frozen=True, eq=False)
class Market:
    """Everything that was read."""

    days: pd.DatetimeIndex  # business days
    banks: pd.Index  # sorted identifiers
    # day, lender, borrower, amount, rate_bp, and the user's columns that were asked for
    loans: pd.DataFrame
    # benchmark and, where known, cds, cds_index, special, size, country and the user's columns
    variables: Mapping[str, Variable]
    events: tuple[Event, ...]
    source: Source
    read: Mapping[str, str]  # what was made of each table
    doubts: tuple[str, ...] = ()  # such as a unit that looks wrong
    countries: pd.Index = field(default_factory=lambda: pd.Index([]))  # by the code in `country`
    flows: pd.DataFrame | None = None  # for geographic concentration: bank, date, country, amount

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with identifiers and dates in place of the codes `bank` and `day`."""
        keys = {}
        if "bank" in table:
            keys["entity"] = self.banks.to_numpy()[table["bank"]]
        if "day" in table:
            keys["date"] = self.days.strftime("%Y-%m-%d").to_numpy()[table["day"]]
        rest = table.drop(columns=["bank", "day"], errors="ignore").reset_index(drop=True)
        return pd.concat([pd.DataFrame(keys), rest], axis=1)

    def stress(self) -> Floats | None:
        """By day: 1 where the CDS index is above its median over the whole sample."""
        if "cds_index" not in self.variables:
            return None
        index = pd.Series(self.variables["cds_index"].at(0, np.arange(len(self.days))))
        return above(index, index.median())


def above(values: pd.Series, middle: float | pd.Series) -> Floats:
    """1 above the middle, 0 at or below it, and NaN where the value is."""
    return np.where(values.isna(), np.nan, values > middle)


def same_country(name: str, countries: pd.Index) -> Codes:
    """The places among `countries` of one that may be spelled or coded otherwise."""
    same = np.asarray(countries.str.casefold() == name.casefold())
    if not same.any():
        code, *codes = iso3([name, *countries])
        same = np.array([code is not None and code == each for each in codes])
    return np.flatnonzero(same)


def calendar_days(dates: pd.DatetimeIndex) -> Codes:
    """Days since 1900, so that payments need not fall on business days."""
    return (dates - pd.Timestamp("1900-01-01")).days.to_numpy(dtype=np.int64)


def lenders_flows(loans: pd.DataFrame, days: pd.DatetimeIndex, country: Variable) -> pd.DataFrame:
    """The loans as flows from their lenders' countries, where those are known."""
    flows = {
        "bank": loans["borrower"].to_numpy(),
        "date": calendar_days(days)[loans["day"]],
        "country": country.at(loans["lender"], loans["day"]),
        "amount": loans["amount"].to_numpy(),
    }
    return pd.DataFrame(flows).dropna()


def concentration(market: Market, flows: pd.DataFrame, bank: Codes, day: Codes) -> Floats:
    """The sum of the countries' squared shares in a bank's inflows over the year up to a day.

    `flows` has bank, date (in `calendar_days`), country and amount. NaN without any in that year.
    """
    ends = cell(bank, calendar_days(market.days)[day])
    total, squares = np.zeros((2, len(ends)))
    for _, own in flows.sort_values(["bank", "date"]).groupby("country"):
        cells, running = cell(own["bank"], own["date"]), np.r_[0, own["amount"].cumsum()]
        first, last = np.searchsorted(cells, [ends - _YEAR, ends], side="right")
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
    days = (
        pairs.assign(hhi=(pairs["amount"] / borrowed) ** 2)
        .rename(columns={"borrower": "bank"})
        .groupby(["bank", "day"], as_index=False)
        .agg(
            aor_bp=("rate_bp", "mean"),
            bpi=("bpi", "mean"),
            lpi=("lpi", "mean"),
            hhi=("hhi", "sum"),
            lenders=("lender", "size"),
            loans=("loans", "sum"),
            amount=("amount", "sum"),
        )
    )
    bank, day = days["bank"].to_numpy(), days["day"].to_numpy()
    days["aor_bp"] -= market.variables["benchmark"].at(bank, day)
    days["activity"] = _recent(bank, day, np.ones(len(days)), window) / np.minimum(day + 1, window)
    if market.flows is not None:
        days[GEOGRAPHY] = concentration(market, market.flows, bank, day)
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
