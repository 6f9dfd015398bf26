"""What the user specifies: the input tables, and how each study is estimated.

A table's `path` is a file or a DataFrame. A column whose setting is None is optional: it is read
if the table has one of the setting's own name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from ewnn.errors import EwnnError, check_choice, check_list, check_whole
from ewnn.settings import Names, OneOf, Settings, Whole
from ewnn.tables.periods import Frequency

BASIS_POINTS = {"percent": 100.0, "bp": 1.0, "fraction": 10_000.0}
CRITERIA = ("aic", "bic")
CONDITIONS = ("stress", "bpi", "lpi", "hhi", "lenders", "activity", "small")
GEOGRAPHY = "geographic_concentration"
TERMS = ("log_amount", "log_lenders", "bpi", "lpi", "hhi", "activity", "cross_border", "stress")
GROUPS = ("borrower", "lender", "pair", "country", "day")
ALONE, CONTROLLED = "size alone", "with controls"


@dataclass(frozen=True, eq=False)
class _Table(Settings):
    """How to read the file, where it does not show that itself: as the `data.*` keys."""

    path: str | Path | pd.DataFrame | None = None
    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class LoanTable(_Table):
    """A row for each overnight loan, in a file or a DataFrame. The settings name its columns.

    `unit` is that of the rate a year, and of the benchmark: "percent", "bp" or "fraction".
    """

    date: str = "date"
    lender: str = "lender"
    borrower: str = "borrower"
    amount: str = "amount"
    rate: str = "rate"
    unit: Annotated[str, OneOf(BASIS_POINTS)] = "percent"
    section = "loans"


@dataclass(frozen=True, eq=False)
class MarketTable(_Table):
    """A row for each day. The column `special` is 1 on days to leave out of price discovery."""

    date: str = "date"
    benchmark: str | None = None
    cds_index: str | None = None
    special: str | None = None


@dataclass(frozen=True, eq=False)
class CdsTable(_Table):
    """A row for each bank and day, or a row for each day and a column for each bank.

    `unit` is that of the spread, and of the CDS index: "bp", "percent" or "fraction".
    """

    date: str = "date"
    bank: str = "bank"
    spread: str = "spread"
    unit: Annotated[str, OneOf(BASIS_POINTS)] = "bp"
    section = "cds"


@dataclass(frozen=True, eq=False)
class BankTable(_Table):
    """A row for each bank, or for each bank and period. `assets` is None where the table has none.

    A row comes into force `lag` periods later. `frequency` is for periods that leave it open.
    """

    bank: str = "bank"
    period: str | None = None
    assets: str | None = "assets"
    country: str | None = None
    frequency: Annotated[str | None, OneOf([each.adjective for each in Frequency])] = None
    lag: Annotated[int, Whole(0, 120)] = 1
    section = "banks"


@dataclass(frozen=True, eq=False)
class EventTable(_Table):
    """A row for each event. One with neither country nor bank concerns all banks."""

    date: str = "date"
    kind: str | None = None
    country: str | None = None
    bank: str | None = None


@dataclass(frozen=True, eq=False)
class PaymentTable(_Table):
    """The payments that banks' customers receive from each country, singly or in sums."""

    date: str = "date"
    bank: str = "bank"
    country: str = "country"
    amount: str = "amount"


@dataclass(frozen=True, eq=False)
class Tables:
    """The input of `analyse`. Only the loans are required.

    Each table also takes `sheet`, `header`, `encoding`, `dates`, `decimal` and `missing`, for a
    file that leaves those open. With `simulated`, the output says that the data are not real.
    """

    loans: LoanTable
    market: MarketTable = field(default_factory=MarketTable)
    cds: CdsTable = field(default_factory=CdsTable)
    banks: BankTable = field(default_factory=BankTable)
    events: EventTable = field(default_factory=EventTable)
    simulated: bool = False
    payments: PaymentTable = field(default_factory=PaymentTable)


SECTIONS: dict[str, Any] = {
    item.name: item.type for item in fields(Tables) if item.name != "simulated"
}


@dataclass(frozen=True)
class Measures(Settings):
    """`window` is the number of business days behind the preference indices and activity."""

    window: Annotated[int, Whole(1, 100_000)] = 62
    section = "measures"


@dataclass(frozen=True)
class Discovery(Settings):
    """How price discovery between the overnight rate and the CDS spread is estimated.

    `ewnn interbank --help` explains each of these `discovery.*` settings.
    """

    lags: int | str = 1
    min_days: int = 50
    window: Annotated[int, Whole(20, 100_000)] = 126
    conditions: Names = ("stress", "bpi", "hhi", "small")
    max_lags: Annotated[int, Whole(1, 20)] = 5
    fill: Annotated[str | None, OneOf(("last", "kalman"))] = None
    response_days: Annotated[int, Whole(1, 250)] = 10
    section = "discovery"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags not in CRITERIA:
            check_whole("discovery.lags, unless it is aic or bic,", self.lags, 1, 20)
        check_whole("discovery.min_days", self.min_days, 2 * self.most_lags + 10, 100_000)

    @property
    def most_lags(self) -> int:
        """That any model may have."""
        return self.max_lags if isinstance(self.lags, str) else self.lags


@dataclass(frozen=True)
class Premium(Settings):
    """How the size premium and its changes are estimated.

    `ewnn interbank --help` explains each of these `premium.*` settings.
    """

    controls: Names = ("log_amount", "log_lenders", "bpi", "lpi")
    effects: Names = ()
    interactions: Names = ()
    clusters: Names = ("borrower",)
    event_days: Annotated[int, Whole(1, 130)] = 10
    breaks: Sequence[str] = ()
    shifting: Names = ()
    group: str | Sequence[str] = ()
    section = "premium"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("effects", "clusters"):
            for name in getattr(self, key):
                check_choice(f"premium.{key}", name, GROUPS)
        if "size" in (*self.controls, *self.interactions, *self.shifting):
            raise EwnnError("size is in every model. Take it out of premium's lists.")
        if len(self.clusters) not in (1, 2):
            raise EwnnError("premium.clusters takes one or two names, such as [borrower,day].")
        try:
            days = [date.fromisoformat(day) for day in self.breaks]
        except (TypeError, ValueError):
            raise EwnnError(
                f"Write premium.breaks as a list of dates, such as [2016-01-01], not {self.breaks}."
            ) from None
        check_list("premium.breaks", days)
        if not isinstance(self.group, str):
            check_list("premium.group", self.group)
        if (self.group or self.shifting) and not self.breaks:
            raise EwnnError("premium.group and premium.shifting need dates in premium.breaks.")
        if strangers := [name for name in self.shifting if name not in self.controls]:
            raise EwnnError(f"premium.shifting: add {strangers[0]} to premium.controls too.")

    @property
    def variables(self) -> dict[str, str]:
        """The terms that these settings name, each with its key."""
        keys = {self.group: "premium.group"} if isinstance(self.group, str) else {}
        keys |= dict.fromkeys(self.interactions, "premium.interactions")
        return keys | dict.fromkeys(self.controls, "premium.controls")

    @property
    def main_model(self) -> str:
        """The name of the model that gives the headline figure."""
        return CONTROLLED if self.controls else ALONE

    @property
    def fixed_effects(self) -> list[str]:
        """All of them, the day's first."""
        return list(dict.fromkeys(["day", *self.effects]))
