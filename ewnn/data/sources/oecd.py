"""The OECD's annual share prices and interest rates, from its API or its Data Explorer."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ewnn.data.downloads.files import PublishedFile, save
from ewnn.data.downloads.http import Patience
from ewnn.data.sources.published import Wide, by_country, last_period, with_columns
from ewnn.tables import melt_periods
from ewnn.tables.layouts.framing import Contents, read_contents
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import text_of
from ewnn.tables.values.countries import iso3

_HOST = "https://sdmx.oecd.org"
_FLOW = "public/rest/data/OECD.SDD.STES,DSD_STES@DF_FINMARK,4.0"
_KEYS = ["FREQ", "MEASURE", "UNIT_MEASURE"]
_CELLS = {"REF_AREA": "area", "TIME_PERIOD": "period", "OBS_VALUE": "value"}
# The OECD limits requests by the hour, so more attempts would only use up the allowance.
_PATIENCE = Patience(waits=(4,), longest_pause=60)


class Measure(NamedTuple):
    """A series as the API codes it, and as the Data Explorer words it."""

    code: str
    unit_code: str
    caption: str
    unit_caption: str


SHARES = {"share_price": Measure("SHARE", "IX", "Share prices", "Index")}
RATES = {
    "long_rate": Measure("IRLT", "PA", "Long-term interest rates", "Percent per annum"),
    "short_rate": Measure("IR3TIB", "PA", "Short-term interest rates", "Percent per annum"),
}


def read(path: Path, measures: Mapping[str, Measure]) -> dict[str, Wide]:
    """Each measure by year and country. Areas such as the euro area are left out."""
    contents, found = read_contents(path), {}
    for name, measure in measures.items():
        if "OBS_VALUE" in contents.table:
            cells = _from_api(with_columns(contents.table, path, *_KEYS, *_CELLS), measure)
        else:
            cells = _from_explorer(contents, measure)
        cells = cells.assign(country=iso3(cells["area"]))
        what = f"{measure.caption!r} ({measure.unit_caption})"
        found[name] = by_country(cells, path, Frequency.ANNUAL, what)
    return found


def _from_api(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """SDMX-CSV has a line for each value."""
    wanted = (table[_KEYS] == ["A", measure.code, measure.unit_code]).all(axis=1)
    return table[wanted].rename(columns=_CELLS)


def _from_explorer(contents: Contents, measure: Measure) -> pd.DataFrame:
    """Years run across. What all lines share stands above them, as `Measure: Share prices`."""
    table = contents.table
    captions = [text_of(cell) for cell in contents.above.to_numpy().ravel()]
    for dimension, wanted in (
        ("Measure", measure.caption),
        ("Unit of measure", measure.unit_caption),
    ):
        if dimension in table:
            table = table[table[dimension].map(text_of).str.startswith(wanted)]
        elif not any(caption.startswith(f"{dimension}: {wanted}") for caption in captions):
            table = table.head(0)
    area = "Reference area" if "Reference area" in table else table.columns[0]
    cells = melt_periods(table, contents.title, frequency=Frequency.ANNUAL)
    return cells.rename(columns={area: "area"})


def _published(stem: str, measures: Mapping[str, Measure]) -> PublishedFile:
    codes = "+".join(measure.code for measure in measures.values())
    # The key has nine dimensions, of which the first three are area, frequency and measure.
    query = f"{_FLOW}/.A.{codes}......?dimensionAtObservation=AllDimensions&format=csvfile"
    return PublishedFile(
        name=f"{stem}.csv",
        url=f"{_HOST}/{query}",
        publisher="OECD",
        terms="CC BY 4.0",
        newest=lambda path: str(last_period(read(path, measures))),
        other_names=(f"{stem}.xlsx",),
        on_mirror=query,
        download=partial(save, patience=_PATIENCE),
    )


SHARES_FILE = _published("oecd_share_prices", SHARES)
RATES_FILE = _published("oecd_interest_rates", RATES)
