"""Cboe's volatility index, as the mean close of each quarter."""

from pathlib import Path

import numpy as np
import pandas as pd

from ewnn.data.downloads.files import PublishedFile, checksums
from ewnn.data.panel import Panel, Source
from ewnn.data.sources.published import parsed, read_published
from ewnn.errors import EwnnError
from ewnn.tables import parse_dates, parse_numbers
from ewnn.tables.periods import Frequency

FILE = PublishedFile(
    name="vix-daily.csv",
    url="https://cdn-api.cboe.com/api/global/us_indices/daily_prices/VIX_History.csv",
    publisher="Cboe",
    terms="see cboe.com/terms",
    newest=lambda path: Frequency.QUARTERLY.label(quarterly(path).index[-1]),
)


def load(url: str | None = None) -> Panel:
    """One entity, with the series `vix`."""
    path = FILE.locate(url)
    means = quarterly(path)
    source = Source(name="vix", title="Cboe's VIX", files=checksums(path))
    entity = ["world"] * len(means)
    return Panel.from_rows(Frequency.QUARTERLY, entity, means.index, {"vix": means}, source=source)


def quarterly(path: Path) -> pd.Series:
    """By period. A quarter counts once the file reaches its last days."""
    table = read_published(path, "DATE", "CLOSE", encoding="utf-8")
    order = "mdy" if table["DATE"].astype(str).str.contains("/").any() else None
    days = parsed(parse_dates, table["DATE"], path, dates=order)
    closes = pd.Series(parsed(parse_numbers, table["CLOSE"], path))
    known = ~np.isnat(days) & closes.notna().to_numpy()
    if not known.any():
        raise EwnnError(f"{path} has no closing values. Run `ewnn data fetch=vix`.")

    def quarter(day: np.ndarray) -> np.ndarray:
        return day.astype("datetime64[M]").astype(np.int64) // 3 + 1970 * 4

    means = closes[known].groupby(quarter(days[known])).mean()
    # A quarter can end on a weekend that follows a holiday.
    return means[means.index < quarter(days[known].max() + np.timedelta64(4, "D"))]
