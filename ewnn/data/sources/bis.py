"""Quarterly credit, prices and debt service from the Bank for International Settlements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.amend import OWN, Amendment, without
from ewnn.data.downloads.files import PublishedFile, checksums, located
from ewnn.data.events.lists import EventList
from ewnn.data.panel import Panel, Source
from ewnn.data.sources import crises as crisis_lists
from ewnn.data.sources import vix
from ewnn.data.sources.published import Piece, Wide, by_country, last_period, panel_of, spliced
from ewnn.errors import EwnnError, suggest
from ewnn.settings import build
from ewnn.tables import melt_periods, read_table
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
_RATIOS = "WS_CREDIT_GAP"  # its countries and quarters are the panel's
_AMENDABLE = (*(name for names in _SERIES.values() for name in names), "gdp", "vix")


def _published(flow: str, *other_names: str) -> PublishedFile:
    return PublishedFile(
        name=f"{flow}_csv_col.csv",
        url=f"https://data.bis.org/static/bulk/{flow}_csv_col.zip",
        publisher="BIS",
        terms="free to use with credit; see data.bis.org/help/legal",
        newest=lambda path: Frequency.QUARTERLY.label(last_period(read(path, _SERIES[flow]))),
        other_names=other_names,
    )


FILES = {flow: _published(flow) for flow in _SERIES}
FILES["WS_DSR"] = _published("WS_DSR", "WEBSTATS_DSR_DATAFLOW_csv_col.csv")


def load(
    crises: str = "esrb",
    events: Mapping[str, Any] | None = None,
    url: str | None = None,
    amend: Mapping[str, Any] | None = None,
    need_events: bool = False,
    uses: Callable[[str], bool] = lambda name: True,
) -> Panel:
    """The countries for which the BIS has credit to GDP, with a list of crises.

    conf/data/bis.yaml explains the settings. Unless it `need_events`, it does without a list that
    is not available. A file with no series that a feature `uses` is read only if it is on disk.
    """
    if crises not in [*crisis_lists.LISTS]:
        raise EwnnError(
            f"data.crises={crises} is not known. {suggest(crises, crisis_lists.LISTS)} "
            "For a list of your own, set data.events.path=FILE."
        )
    own = build(EventList, {"unlisted": "unknown", **events}, "data.events") if events else None
    files = {**FILES, "vix": vix.FILE}
    gives = _SERIES | {"WS_TC": [*_SERIES["WS_TC"], "gdp"], "vix": ["vix"]}
    needed = [files[flow] for flow in files if flow == _RATIOS or any(map(uses, gives[flow]))]
    located([*needed, crisis_lists.FILES[crises]] if need_events and not own else needed, url)
    paths = {flow: path for flow, file in files.items() if (path := file.on_disk())}
    panel, series = _panel(tuple(paths.items()), tuple(checksums(*paths.values()).items()))
    amendment = Amendment.read(amend, _AMENDABLE, panel.entities) if amend else None
    added = amendment.added if amendment else ()
    if amendment is not None:
        panel = _amended(panel, series, amendment, paths.get("vix"))
    absent = {
        name: f"{files[flow].name} has not been downloaded. Run `ewnn data fetch=bis`."
        for flow in files.keys() - paths.keys()
        for name in gives[flow]
    }
    panel = replace(panel, unreadable=absent)
    try:
        panel = (
            _with_list(panel, crises, url, added)
            if own is None
            else _with_own(panel, own, need_events)
        )
    except EwnnError as error:
        if need_events:
            raise
        panel = panel.with_notes([f"Crises are not shown: {error}"])
    return panel if amendment is None else amendment.applied(panel)


def read(path: Path, keys: Mapping[str, str]) -> dict[str, Wide]:
    """A bulk file's series by quarter and country. `keys` are the BIS's, less the country."""
    table = read_table(path, header=1, encoding="utf-8")
    column = next((name for name in ("Series", "Time Period") if name in table), None)
    if column is None:
        raise EwnnError(f"{path} has no column of series keys. It must be the BIS's csv_col file.")
    parts = table[column].astype(str).str.extract(_KEY).fillna("")
    monthly = all(key.startswith("M") for key in keys.values())
    frequency = Frequency.MONTHLY if monthly else Frequency.QUARTERLY
    lines = table.iloc[:, table.columns.get_loc(column) + 1 :].copy()
    lines = lines.assign(country=iso3(parts[1]), key=parts[0] + ":" + parts[2])
    cells = melt_periods(lines[lines["key"].isin(keys.values())], path.name, frequency=frequency)
    found = {
        name: by_country(cells[cells["key"] == key], path, frequency, key, data_set="bis")
        for name, key in keys.items()
    }
    return {name: _quarterly(months) for name, months in found.items()} if monthly else found


def _quarterly(months: Wide) -> Wide:
    """The mean of each quarter, which counts once its last month is out."""
    is_out = months.bfill().notna()[months.index % 3 == 2]
    means = months.groupby(months.index // 3).mean().where(is_out.set_axis(is_out.index // 3))
    return means.loc[: means.last_valid_index()]


@lru_cache(maxsize=1)  # a sweep's jobs, and a panel's joins, share one parse
def _panel(
    found: tuple[tuple[str, Path], ...], files: tuple[tuple[str, str], ...]
) -> tuple[Panel, dict[str, Wide]]:
    """The panel, and the published series at their full length."""
    paths, label = dict(found), Frequency.QUARTERLY.label
    parts = {flow: read(paths[flow], _SERIES[flow]) for flow in _SERIES if flow in paths}
    series = {name: values for part in parts.values() for name, values in part.items()}
    ratio, last = series["credit_to_gdp"], last_period(parts[_RATIOS])
    if "credit" in series:
        series["gdp"] = 100 * series["credit"] / ratio  # over four quarters
    if "vix" in paths:
        series["vix"] = pd.DataFrame(dict.fromkeys(ratio, vix.quarterly(paths["vix"])))
    notes = tuple(
        f"{paths[flow].name} ends in {label(last_period(part))}, but credit runs to {label(last)}. "
        "Run `ewnn data fetch=bis` to download it anew."
        for flow, part in parts.items()
        if last_period(part) < last - 4
    )
    # Prices run further at both ends; the panel's newest period is to be that of credit.
    rows = {name: values.reindex_like(ratio).unstack() for name, values in series.items()}
    entity, period = zip(*rows["credit_to_gdp"].index, strict=True)
    source = Source("bis", "BIS quarterly statistics", "country", files=dict(files), notes=notes)
    panel = Panel.from_rows(Frequency.QUARTERLY, entity, period, rows, source=source)
    return _with_names(panel), series


def _with_names(panel: Panel) -> Panel:
    return replace(panel, names=np.array(country_names(panel.entities), dtype=object))


def _amended(
    panel: Panel, published: Mapping[str, Wide], amendment: Amendment, vix_file: Path | None
) -> Panel:
    """A country's quarters reach past the BIS's only as far as its own credit to GDP does."""
    if amendment.own.frequency < (frequency := Frequency.QUARTERLY):
        raise EwnnError(
            f"{amendment.own.source.title} is annual, and data=bis needs quarters. Use data=world."
        )
    series, pieces = dict(published), []
    for name, values in published.items():  # gdp and vix come last
        if name == "gdp":
            values = 100 * series["credit"] / series["credit_to_gdp"]
        elif name == "vix" and vix_file is not None:
            values = pd.DataFrame(dict.fromkeys(series["credit_to_gdp"], vix.quarterly(vix_file)))
        series[name] = amendment.over(name, values, frequency)
        if name in amendment.own.series:
            pieces.append(Piece(name, OWN, amendment.figures(name, frequency)))
        if name == "gdp":
            theirs = 100 * published["credit"] / published["credit_to_gdp"]
            pieces.append(Piece(name, OWN, values.mask(values.eq(theirs))))
        pieces.append(Piece(name, "Cboe" if name == "vix" else "BIS", series[name]))
    cells = spliced(pieces)
    spans = cells[cells["series"] == "credit_to_gdp"].groupby("entity")["period"]
    first = cells["entity"].map(spans.min().clip(upper=panel.first))
    last = cells["entity"].map(spans.max().clip(lower=panel.periods[-1]))
    return _with_names(
        panel_of(cells[cells["period"].between(first, last)], frequency, panel.source)
    )


def _with_list(panel: Panel, name: str, url: str | None, added: Sequence[str]) -> Panel:
    listed = without(crisis_lists.load(name, panel.frequency, url), added)
    covered = np.isin(panel.entities, listed.coverage["entity"])
    span = panel.frequency.labels([listed.coverage["start"].min(), listed.coverage["end"].max()])
    note = (
        f"The crises of {listed.title} cover {covered.sum()} of these {len(covered)} countries, "
        f"from {span[0]} to {span[1]}. Rows outside that are unlabelled."
    )
    title = f"{panel.source.title} with the crises of {listed.title}"
    return listed.applied(panel, note).with_source(title=title)


def _with_own(panel: Panel, own: EventList, needed: bool) -> Panel:
    present = {"entity": panel.entities, "start": panel.first, "end": panel.periods[-1]}
    name = Path(own.path).name if isinstance(own.path, str | Path) else "your list"
    title = f"{panel.source.title} with the crises in {name}"
    return own.applied(panel, pd.DataFrame(present), needed=needed).with_source(title=title)
