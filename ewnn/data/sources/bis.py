"""Quarterly credit, prices and debt service from the Bank for International Settlements."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums, located
from ewnn.data.events.lists import EventList
from ewnn.data.panel import Panel, Source
from ewnn.data.sources import crises as crisis_lists
from ewnn.data.sources import vix
from ewnn.errors import EwnnError, suggest
from ewnn.settings import build
from ewnn.tables import melt_periods, parse_numbers, parse_periods, read_table
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import country_names, iso3

# Data flow -> our name -> the BIS's series key, less its country.
_SERIES = {
    "WS_CREDIT_GAP": {"credit_to_gdp": "Q:P:A:A"},  # WS_TC has it too, but rounded
    "WS_TC": {
        "credit": "Q:P:A:M:XDC:A",
        "bank_credit": "Q:P:B:M:XDC:A",
        "household_credit": "Q:H:A:M:XDC:A",
        "corporate_credit": "Q:N:A:M:XDC:A",
        "bank_credit_to_gdp": "Q:P:B:M:770:A",
        "household_credit_to_gdp": "Q:H:A:M:770:A",
        "corporate_credit_to_gdp": "Q:N:A:M:770:A",
    },
    "WS_SPP": {"house_price": "Q:N:628", "real_house_price": "Q:R:628"},
    "WS_LONG_CPI": {"cpi": "M:628"},
    "WS_DSR": {"dsr": "Q:P", "household_dsr": "Q:H", "corporate_dsr": "Q:N"},
}
_KEY = r"^([AQM]):(\w\w):(.+)$"
_REFRESH = "Run `ewnn data fetch=bis` to download it anew."


def _published(flow: str, *other_names: str) -> PublishedFile:
    return PublishedFile(
        name=f"{flow}_csv_col.csv",
        url=f"https://data.bis.org/static/bulk/{flow}_csv_col.zip",
        publisher="BIS",
        terms="free to use with credit; see data.bis.org/help/legal",
        newest=lambda path: Frequency.QUARTERLY.label(_end(read_series(path, _SERIES[flow]))),
        other_names=other_names,
    )


FILES = {flow: _published(flow) for flow in _SERIES}
FILES["WS_DSR"] = _published("WS_DSR", "WEBSTATS_DSR_DATAFLOW_csv_col.csv")


def load(
    crises: str = "esrb",
    events: Mapping[str, Any] | None = None,
    url: str | None = None,
    need_events: bool = False,
    uses: Callable[[str], bool] | None = None,
) -> Panel:
    """`statistics` with a list of crises. `events` is a list of the user's own.

    Unless events are needed, a list that is not available is done without.
    """
    if crises not in [*crisis_lists.LISTS]:
        raise EwnnError(
            f"data.crises={crises} is not known. {suggest(crises, crisis_lists.LISTS)} "
            "For a list of your own, set data.events.path=FILE."
        )
    own = build(EventList, {"unlisted": "unknown", **events}, "data.events") if events else None
    try:
        panel = statistics(url, uses)
    except UnavailableError as error:
        try:
            if need_events and own is None:
                crisis_lists.locate(crises, url)
        except UnavailableError as also:  # named too, for those who fetch files by hand
            raise UnavailableError(f"{error}\n{also}") from None
        raise
    try:
        return _with_list(panel, crises, url) if own is None else _with_own(panel, own)
    except EwnnError as error:
        if need_events:
            raise
        notes = (*panel.source.notes, f"Crises are not shown: {error}")
        return replace(panel, source=replace(panel.source, notes=notes))


def statistics(url: str | None = None, uses: Callable[[str], bool] | None = None) -> Panel:
    """The countries for which the BIS has credit to GDP, without crises.

    `uses` says whether a series is needed. A file without any such is read only if it is on disk.
    """
    files = {**FILES, "vix": vix.FILE}
    series = {flow: [*keys] for flow, keys in _SERIES.items()} | {"vix": ["vix"]}
    series["WS_TC"].append("gdp")
    needed = [
        flow
        for flow in files
        if flow == "WS_CREDIT_GAP" or uses is None or any(map(uses, series[flow]))
    ]
    located([files[flow] for flow in needed], url)
    paths = {flow: path for flow, file in files.items() if (path := file.on_disk())}
    panel = _panel(tuple(paths.items()), tuple(checksums(*paths.values()).items()))
    absent = {
        name: f"{files[flow].name} has not been downloaded. Run `ewnn data fetch=bis`."
        for flow in files
        if flow not in paths
        for name in series[flow]
    }
    return replace(panel, unreadable=absent)


def read_series(path: Path, keys: Mapping[str, str]) -> pd.DataFrame:
    """A bulk file's series by the BIS's two-letter area and quarter. Months are averaged."""
    table = read_table(path, header=1)
    column = next((name for name in ("Series", "Time Period") if name in table), None)
    if column is None:
        raise EwnnError(f"{path} has no column of series keys. It must be the BIS's csv_col file.")
    parts = table[column].astype(str).str.extract(_KEY)
    name = (parts[0] + ":" + parts[2]).map({key: name for name, key in keys.items()})
    if absent := sorted(keys.keys() - set(name)):
        raise EwnnError(f"{path} has no series {keys[absent[0]]} ({absent[0]}). {_REFRESH}")
    monthly = all(key.startswith("M") for key in keys.values())
    frequency = Frequency.MONTHLY if monthly else Frequency.QUARTERLY
    chosen = table.iloc[:, table.columns.get_loc(column) + 1 :][name.notna()]
    chosen = chosen.copy().assign(area=parts[1], name=name)
    cells = melt_periods(chosen, path.name, frequency=frequency)
    period = parse_periods(cells["period"], path.name, frequency=frequency)[1]
    rows = pd.DataFrame(
        {
            "area": cells["area"].to_numpy(),
            "name": cells["name"].to_numpy(),
            "period": period,
            "value": parse_numbers(cells["value"], path.name, decimal="."),
        }
    ).dropna()
    if rows.duplicated(["area", "name", "period"]).any():
        raise EwnnError(f"{path} holds a series twice. {_REFRESH}")
    if monthly:  # a quarter counts once its last month is out
        newest = rows.groupby("area")["period"].transform("max")
        rows = rows[rows["period"] // 3 < (newest + 1) // 3]
        rows = rows.assign(period=rows["period"] // 3)
    return rows.groupby(["area", "period", "name"])["value"].mean().unstack()[list(keys)]


def _end(series: pd.DataFrame) -> int:
    return int(series.index.get_level_values("period").max())


@lru_cache(maxsize=1)  # a sweep's jobs, and a panel's joins, share one parse
def _panel(found: tuple[tuple[str, Path], ...], files: tuple[tuple[str, str], ...]) -> Panel:
    paths = dict(found)
    parts = {flow: read_series(paths[flow], _SERIES[flow]) for flow in _SERIES if flow in paths}
    table = pd.concat(parts.values(), axis=1).reset_index()
    ratios = parts["WS_CREDIT_GAP"].reset_index()
    areas = ratios["area"].unique()
    table["country"] = table["area"].map(dict(zip(areas, iso3(areas), strict=True)))
    # Prices run further at both ends; the panel's newest period is to be that of credit.
    first, last = ratios["period"].min(), ratios["period"].max()
    table = table[table["country"].notna() & table["period"].between(first, last)]
    series = {name: table[name] for flow in parts for name in _SERIES[flow]}
    if "credit" in series:
        series["gdp"] = 100 * table["credit"] / table["credit_to_gdp"]  # over four quarters
    label = Frequency.QUARTERLY.label
    notes = tuple(
        f"{paths[flow].name} ends in {label(_end(part))}, but credit runs to {label(last)}. "
        f"{_REFRESH}"
        for flow, part in parts.items()
        if _end(part) < last - 4
    )
    source = Source("bis", "BIS quarterly statistics", "country", files=dict(files), notes=notes)
    panel = Panel.from_rows(
        Frequency.QUARTERLY, table["country"], table["period"], series, source=source
    )
    panel = replace(panel, names=np.array(country_names(panel.entities), dtype=object))
    if "vix" not in paths:
        return panel
    shared = vix.quarterly(paths["vix"]).reindex(panel.periods).to_numpy()
    return replace(panel, series={**panel.series, "vix": np.tile(shared, (len(panel.entities), 1))})


def _with_list(panel: Panel, name: str, url: str | None) -> Panel:
    listed = crisis_lists.load(name, panel.frequency, url)
    covered = np.isin(panel.entities, listed.coverage["entity"])
    span = panel.frequency.labels([listed.coverage["start"].min(), listed.coverage["end"].max()])
    note = (
        f"The crises of {listed.title} cover {covered.sum()} of these {len(covered)} countries, "
        f"from {span[0]} to {span[1]}. Rows outside that are unlabelled."
    )
    panel = panel.with_notes([note], listed.cautions)
    source = replace(
        panel.source,
        title=f"{panel.source.title} with the crises of {listed.title}",
        event="banking crisis",
        files={**panel.source.files, **listed.files},
    )
    return replace(panel.with_events(listed.events, listed.coverage), source=source)


def _with_own(panel: Panel, own: EventList) -> Panel:
    present = {"entity": panel.entities, "start": panel.first, "end": panel.periods[-1]}
    panel = own.applied(panel, pd.DataFrame(present))
    name = Path(own.path).name if isinstance(own.path, str | Path) else "your list"
    title = f"{panel.source.title} with the crises in {name}"
    return replace(panel, source=replace(panel.source, title=title))
