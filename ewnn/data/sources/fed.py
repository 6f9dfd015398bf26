"""The Federal Reserve's stress-test tables: the US economy since 1976, and two scenarios."""

import re
from pathlib import Path

from ewnn.data.downloads.files import PublishedFile, checksums
from ewnn.data.panel import Panel, Source
from ewnn.data.sources.published import parsed, read_published
from ewnn.tables import parse_numbers, parse_periods
from ewnn.tables.periods import Frequency

EDITION = 2026
_ADDRESS = "https://www.federalreserve.gov/supervisionreg/files/"
_SHORT_NAMES = {"house_price_index": "house_prices", "unemployment_rate": "unemployment"}
_HEADERS = ("Date", "Unemployment rate")


def series_name(header: str) -> str:
    """What formulas call a column of the tables.

    >>> series_name("House Price Index (Level)"), series_name("3-month Treasury rate")
    ('house_prices', 'treasury_rate_3_month')
    """
    words = re.sub(r"^(\d+-\w+) (.*)", r"\2 \1", header.lower().removesuffix("(level)"))
    name = "_".join(re.findall(r"[^\W_]+", words))
    return _SHORT_NAMES.get(name, name)


def read(path: Path) -> Panel:
    """One of the tables as the entity USA, with a series for each column of numbers."""
    table = read_published(path, *_HEADERS)
    _, period = parsed(parse_periods, table["Date"], path, frequency=Frequency.QUARTERLY)
    columns = table.columns.drop(["Date", "Scenario Name"], errors="ignore")
    series = {series_name(name): parsed(parse_numbers, table[name], path) for name in columns}
    title = "The Federal Reserve's table"
    source = Source(name="fed", title=title, noun="country", files=checksums(path))
    return Panel.from_rows(Frequency.QUARTERLY, ["USA"] * len(table), period, series, source=source)


def _table(name: str) -> PublishedFile:
    return PublishedFile(
        name=f"{EDITION}_Final_{name}_Domestic.csv",
        url=f"{_ADDRESS}{EDITION}_Final_{name}_Domestic.csv",
        publisher="Federal Reserve Board",
        terms="some columns are vendors' series",
        newest=lambda path: Frequency.QUARTERLY.label(read(path).periods[-1]),
    )


HISTORY = _table("Historic")
SCENARIOS = {
    "fed_baseline": _table("Supervisory_Baseline"),
    "fed_severely_adverse": _table("Supervisory_Severely_Adverse"),
}
FILES = [HISTORY, *SCENARIOS.values()]


def load(url: str | None = None) -> Panel:
    """The history. `url` is a mirror."""
    return read(HISTORY.locate(url))
