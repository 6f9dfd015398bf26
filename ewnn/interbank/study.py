"""The measures and estimates of an interbank study, and its headline figures."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.interbank.discovery import PriceDiscovery
from ewnn.interbank.market import Market
from ewnn.interbank.premium import EventStudy, SizePremium
from ewnn.interbank.settings import SECTIONS, Tables
from ewnn.interbank.simulation import Simulation
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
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


def _line(quantity: str, table: pd.DataFrame, **keys: str) -> list[list[Any]]:
    """The estimate in the table's line with these keys, if there is one."""
    lines = (line for line in table.to_dict("records") if keys.items() <= line.items())
    return [[quantity, *(line.get(end, math.nan) for end in _ENDS)] for line in lines]
