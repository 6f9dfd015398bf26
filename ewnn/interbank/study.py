"""From the tables to every result that they allow."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.interbank.discovery import PriceDiscovery, price_discovery
from ewnn.interbank.market import Market, bank_days, features, pair_days
from ewnn.interbank.premium import EventStudy, SizePremium, event_study, loan_table, size_premium
from ewnn.interbank.reading import read_market
from ewnn.interbank.settings import SECTIONS, Discovery, Measures, Premium, Tables
from ewnn.interbank.simulation import Simulation
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import write_csv, write_json

_ENDS = ("estimate", "low", "high")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """What `analyse` found.

    Attributes
    ----------
    market
        The tables as they were read.
    bank_days
        A row for each bank and day with a loan: entity, date and the measures.
    features
        The measures as "monthly", "quarterly" and "annual" tables, to join to a bank panel.
    discovery, premium, events
        The three studies. They are None without CDS quotes, without the banks' assets, and
        without assets or events.
    inputs, simulation
        The tables as they were given, and the simulation that drew them for `ewnn interbank`.
    """

    market: Market
    bank_days: pd.DataFrame
    features: dict[str, pd.DataFrame]
    discovery: PriceDiscovery | None
    premium: SizePremium | None
    events: EventStudy | None
    inputs: Tables | None = None
    simulation: Simulation | None = None

    command = "interbank"
    shown = ("headline",)
    drawn_by = "ewnn.interbank.page:interbank_page"

    def write(self, folder: Path, reporting: Reporting) -> Page:
        """Also summary.json, and a simulation's tables."""
        for name in SECTIONS if self.simulation else ():
            if (frame := getattr(self.inputs, name).path) is not None:
                write_csv(frame, folder / f"simulated_{name}.csv")
        estimates = self.headline().set_index("quantity").to_dict("index")
        summary = {"simulated": self.market.source.simulated, "estimates": estimates}
        write_json(summary, folder / "summary.json")
        return super().write(folder, reporting)

    @property
    def yearly_means(self) -> pd.DataFrame:
        """By year: the banks, the bank-days, the spread of the AOR and each measure's mean."""
        days = self.bank_days.groupby(self.bank_days["date"].str[:4].rename("year"))
        counts = days.agg(
            banks=("entity", "nunique"), rows=("entity", "size"), spread=("aor_bp", "std")
        )
        return counts.join(days.mean(numeric_only=True)).reset_index()

    @property
    def daily_band(self) -> pd.DataFrame:
        """By date, the 10th, 50th and 90th percentiles of the banks' AOR."""
        return self.bank_days.groupby("date")["aor_bp"].quantile([0.1, 0.5, 0.9]).unstack()

    def headline(self) -> pd.DataFrame:
        """The main estimates with their 95% intervals: quantity, estimate, low, high."""
        lines = []
        if (prices := self.discovery) and prices.pooled:
            lines += _line("lead", prices.error_correction, term="d_aor_1", equation="d_cds")
            lines += _line(
                "stress_lead", prices.conditions, term="d_aor_1 x stress", model="stress"
            )
            for share in ("gonzalo_granger", "hasbrouck"):
                lines.append(
                    [share, *(prices.pooled[share + end] for end in ("", "_low", "_high"))]
                )
        if self.premium:
            model = self.premium.settings.main_model
            lines += _line("size_premium", self.premium.models, term="size", model=model)
        if self.events and len(kinds := self.events.kinds):
            lines += kinds[kinds["effect"]].reindex(columns=["term", *_ENDS]).to_numpy().tolist()
        table = pd.DataFrame(lines, columns=["quantity", *_ENDS])
        return table.dropna(subset="estimate", ignore_index=True)


def analyse(
    tables: Tables,
    measures: Measures | None = None,
    discovery: Discovery | None = None,
    premium: Premium | None = None,
    *,
    on_files: Callable[[Mapping[str, str]], None] = lambda checksums: None,
    advance: Callable[[float], None] = lambda share: None,
) -> Study:
    """Measure each bank's overnight borrowing, and run every study that the tables allow.

    Parameters
    ----------
    tables
        The loans, and whatever else there is.
    measures, discovery, premium
        The settings; None takes the defaults.
    on_files, advance
        Called with the input files' checksums, and with each share of the work that is done.

    Returns
    -------
    Study
        The measures and the estimates.

    Examples
    --------
    >>> from ewnn.interbank import LoanTable
    >>> loans = pd.DataFrame({"lender": ["A", "B"], "borrower": ["C", "D"], "rate": [1.0, 1.1]})
    >>> study = analyse(Tables(LoanTable(loans.assign(date="2024-03-01", amount=5))))
    >>> study.bank_days["aor_bp"].round().tolist()
    [-5.0, 5.0]
    """
    window = (measures or Measures()).window
    discovery, premium = discovery or Discovery(), premium or Premium()
    market = read_market(tables, premium.variables, discovery.conditions)
    on_files(market.source.files)
    advance(0.3)
    pairs = pair_days(market, window)
    days = bank_days(market, pairs, window)
    by_period = {each.adjective: features(market, days, each) for each in Frequency}
    advance(0.1)
    size, events, prices = None, None, None
    if "size" in market.variables:
        loans = loan_table(market, pairs, days, premium)
        size = size_premium(market, loans, premium)
        events = event_study(market, loans, premium) if market.events else None
    advance(0.25)
    if "cds" in market.variables:
        prices = price_discovery(market, days, discovery)
    advance(0.25)
    return Study(market, market.named(days), by_period, prices, size, events, tables)


def _line(quantity: str, table: pd.DataFrame, **keys: str) -> list[list[Any]]:
    """The estimate in the table's line with these keys, if there is one."""
    lines = (line for line in table.to_dict("records") if keys.items() <= line.items())
    return [[quantity, *(line.get(end, math.nan) for end in _ENDS)] for line in lines]
