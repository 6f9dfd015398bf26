"""The page of `ewnn interbank`: what was read, the main estimates and the loan measures."""

from typing import Any

import pandas as pd

from ewnn.interbank import Simulation, Study
from ewnn.interbank.discovery_page import INTERVAL, date_axis, discovery_section
from ewnn.interbank.premium_page import events_section, premium_section
from ewnn.report.blocks import Block, Chart, Facts, Page, Section, Table, Text
from ewnn.report.figures import BLUE, SKY

_READ = {"loans": "Loans", "market": "Market", "cds": "CDS", "banks": "Banks", "events": "Events"}
_READ |= {"benchmark": "Benchmark", "cds_index": "CDS index", "payments": "Payments"}
_QUANTITIES = {
    "lead": "Lead: bp of CDS spread for 1 bp of AOR the day before",
    "stress_lead": "Further lead under stress",
    "gonzalo_granger": "CDS market's share of price discovery, Gonzalo-Granger",
    "hasbrouck": "CDS market's share of price discovery, Hasbrouck",
    "size_premium": "Size premium: bp for a unit of log assets",
}
_MEASURES = {
    "aor_bp": ("AOR, bp", "+.1f"),
    "bpi": ("BPI", ".2f"),
    "lpi": ("LPI", ".2f"),
    "hhi": ("HHI", ".2f"),
    "geographic_concentration": ("Geographic concentration", ".2f"),
    "lenders": ("Lenders a day", ".1f"),
    "activity": ("Activity", ".0%"),
}


def interbank_page(study: Study) -> Page:
    """Lay out a study; for a simulated market, with the planted values beside the estimates."""
    market = study.market
    sections = [_summary(study, study.simulation), _measures(study)]
    if study.discovery:
        sections.append(discovery_section(study.discovery))
    if study.premium:
        sections.append(premium_section(study.premium))
        if study.events:
            sections.append(events_section(study.events, study.premium.settings))
    warnings = [*market.source.warnings, *market.doubts]
    return Page("Interbank stress signals", market.source.title, sections, warnings)


def _summary(study: Study, simulation: Simulation | None) -> Section:
    read = study.market.read
    facts = {_READ[name]: text for name, text in read.items()}
    wanting = [
        (study.discovery, "price discovery needs CDS quotes (cds.path)"),
        (study.premium, "the size premium needs total assets (banks.path, banks.assets)"),
        (study.events, "the event study needs total assets and events (events.path)"),
    ]
    if undone := [why for result, why in wanting if result is None]:
        facts["Not done"] = "; ".join(undone) + "."
    table = study.headline()
    if simulation:
        table["planted"] = table["quantity"].map(simulation.planted)
    table["quantity"] = [_QUANTITIES.get(name) or _event_label(name) for name in table["quantity"]]
    columns = {"quantity": "", **INTERVAL, "planted": ("Planted", ".3f")}
    note = "AOR is a bank's average overnight rate less the benchmark. Intervals are 95%."
    if study.discovery and study.discovery.pooled and not study.discovery.cointegrated:
        note += " No cointegration is found, so the shares mean little."
    blocks: list[Block] = [
        Facts(facts, console=True),
        Table(table, "Main estimates", columns, note, console=True),
    ]
    return Section("Summary", blocks)


def _event_label(term: str) -> str:
    kind, _, effect = term.rpartition(": ")
    return f"Change of the premium at {kind}" + (
        ", treated banks against others" if "treated" in effect else ""
    )


def _measures(study: Study) -> Section:
    days, monthly = study.bank_days, study.features["monthly"]
    columns: dict[str, Any] = {"year": "Year", "banks": "Banks", "rows": "Bank-days"}
    columns |= {"aor_bp": None, "spread": ("Its standard deviation", ".1f")} | _MEASURES
    month = monthly["period"].max()
    latest = monthly[monthly["period"] == month].dropna(subset="aor_bp")
    blocks: list[Block] = [
        Text(
            "Features to join to a bank panel are in features_monthly.csv, features_quarterly.csv "
            "and features_annual.csv; the daily measures are in bank_days.csv."
        ),
        Table(days, file="bank_days", limit=0),
        *(Table(t, file=f"features_{name}", limit=0) for name, t in study.features.items()),
        Chart(
            "overnight_rates",
            "Banks' average overnight rates over the benchmark",
            lambda figure: _draw_rates(figure, study.daily_band),
            "Each day's median bank, and the band from the 10th to the 90th percentile.",
            wide=True,
        ),
        Table(
            latest.nlargest(10, "aor_bp"),
            f"The banks that paid most in {month}",
            {"entity": "Bank"} | _MEASURES,
            "BPI is the mean lender's share of the bank's recent borrowing, and LPI the bank's "
            "share of that lender's recent lending. HHI is the concentration of a day's lenders. "
            "Activity is the share of business days with a loan.",
            console=not (study.discovery or study.premium),
        ),
        Table(
            study.yearly_means, "Means by year", columns, "Over the days on which a bank borrowed."
        ),
    ]
    return Section("Loan measures", blocks)


def _draw_rates(figure: Any, band: pd.DataFrame) -> None:
    axes = figure.subplots()
    dates = pd.to_datetime(band.index)
    axes.fill_between(dates, band[0.1], band[0.9], color=SKY, alpha=0.4, linewidth=0)
    axes.plot(dates, band[0.5], color=BLUE, linewidth=1, marker="o" if len(band) < 30 else "")
    axes.set(ylabel="Basis points")
    date_axis(axes)
