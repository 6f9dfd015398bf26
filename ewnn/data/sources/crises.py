"""Published lists of banking crises, each with the countries and years that it speaks for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums
from ewnn.data.events.kinds import spells
from ewnn.data.events.lists import read_events
from ewnn.data.panel import Panel
from ewnn.data.sources.published import parsed, read_published
from ewnn.errors import EwnnError, check_choice
from ewnn.tables import is_missing, parse_flags, parse_periods, read_table
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3

_MONTHLY = Frequency.MONTHLY
_FIRST_YEAR = 1970  # of every list

Spans = tuple[pd.DataFrame, pd.DataFrame]  # events and coverage: entity, start, end


@dataclass(frozen=True, eq=False)
class CrisisList:
    """`events` and `coverage` are as `Panel.with_events` takes them, by ISO alpha-3 code."""

    title: str
    events: pd.DataFrame
    coverage: pd.DataFrame
    files: Mapping[str, str]
    cautions: tuple[str, ...] = ()

    def applied(self, panel: Panel, note: str) -> Panel:
        """The panel with these crises, and a note on them."""
        panel = panel.with_events(self.events, self.coverage).with_notes([note], self.cautions)
        return panel.with_source(files=self.files, event="banking crisis")


def _esrb(path: Path) -> Spans:
    """The systemic banking crises marked as relevant to macroprudential policy."""
    last = 2019  # the file's newest date
    spans = ("Country", "Start date", "End of crisis management date")
    marks = ("Banking", "Macropru relevant")
    crises = read_published(path, *spans, *marks, sheet="Systemic crises")
    residual = read_published(path, *spans[:2], sheet="Residual events")
    crises, residual = (table[~is_missing(table["Start date"])] for table in (crises, residual))
    countries = [*crises["Country"], *residual["Country"]]
    for mark in marks:
        crises = crises[parsed(parse_flags, crises[mark], path) == 1]
    return _events(crises[[*spans]], last, path), _coverage(countries, last)


def _outcomes(path: Path) -> pd.DataFrame:
    """Laeven and Valencia's crises, by year."""
    spans = ["Country", "Start", "End"]
    return read_published(path, *spans, sheet="Crisis Resolution and Outcomes")[spans]


def _laeven_valencia(path: Path, details_sheet: str = "Additional Details") -> Spans:
    """Crises are dated by year; the month of the start is used where the file has it."""
    last = 2017
    surveyed = read_published(path, "Country", sheet="Crisis Years")["Country"]
    details = read_table(path, sheet=details_sheet, header=1)
    row = details.iloc[:, 0].astype(str).str.strip() == "Banking crisis start date"
    if row.sum() != 1:
        raise EwnnError(f"{path.name} has no row of start dates. Is it the publisher's file?")
    # The reader tells equal headers apart by their column's letter.
    names = details.columns[1:].str.replace(r" column [A-Z]+$", "", regex=True)
    starts = pd.DataFrame({"Country": names, "Start": details[row].iloc[0, 1:].to_numpy()})
    events = _with_months(_events(_outcomes(path), last, path), _events(starts, last, path))
    return events, _coverage(surveyed, last)


def _laeven_valencia_2026(path: Path) -> Spans:
    """It names only the countries that had a crisis, and gives no end for those that go on."""
    last, table = 2025, _outcomes(path)
    ends = table["End"].astype(object).mask(is_missing(table["End"]), "ongoing")
    events = _events(table.assign(End=ends), last, path)
    return events, _coverage(events["entity"], last)


def _with_months(events: pd.DataFrame, dated: pd.DataFrame) -> pd.DataFrame:
    """Each start moves to its month, where `dated` has a crisis of that country and year."""
    month = {(line.entity, line.start // 12): line.start for line in dated.itertuples()}
    starts = [
        month.get((line.entity, line.start // 12), line.start) for line in events.itertuples()
    ]
    return events.assign(start=starts)


def _babecky(path: Path) -> Spans:
    """The quarters that at least one of the authors' sources calls a banking crisis."""
    flag = "BANKING CRISIS (AT LEAST ONE)"
    table = read_published(path, "country", "period", flag, encoding="utf-8")
    table = table[~is_missing(table["country"])]
    country = table["country"].to_numpy()
    period = parsed(parse_periods, table["period"], path, frequency=Frequency.QUARTERLY)[1]
    events = spells(country, period, {"banking": parsed(parse_flags, table[flag], path)})
    coverage = pd.Series(period).groupby(country).agg(start="min", end="max")

    def in_months(spans: pd.DataFrame) -> pd.DataFrame:
        return _coded(spans.assign(start=3 * spans["start"], end=3 * spans["end"] + 2), path)

    return in_months(events), in_months(coverage.reset_index(names="entity"))


def _events(table: pd.DataFrame, last: int, path: Path) -> pd.DataFrame:
    """From columns of country, start and perhaps end. Crises that go on end in the year `last`."""
    columns = dict(zip(("entity", "start", "end"), table.columns, strict=False))
    try:
        events = read_events(table, _MONTHLY, last=12 * last + 11, **columns)
    except EwnnError as error:
        raise EwnnError(f"{path.name}: {error}") from None
    return _coded(events, path)


def _coded(spans: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A crisis that found no country would pass as tranquil time."""
    codes = iso3(spans["entity"])
    if None in codes:
        raise EwnnError(f"{path.name}: {spans['entity'].iloc[codes.index(None)]!r} is no country.")
    return spans.assign(entity=codes)


def _coverage(countries: Iterable[str], last: int) -> pd.DataFrame:
    codes = sorted({code for code in iso3(countries) if code})
    return pd.DataFrame({"entity": codes, "start": 12 * _FIRST_YEAR, "end": 12 * last + 11})


class _Publication:
    """`read` gives months. An earlier edition that it `extends` names the calm countries."""

    def __init__(
        self, title: str, read: Callable[[Path], Spans], extends: str | None = None, **file: Any
    ) -> None:
        self.title, self.read, self.extends = title, read, extends
        terms = "the publisher's own; cite the paper"
        self.file = PublishedFile(newest=self._last_year, terms=terms, **file)

    def _last_year(self, path: Path) -> str:
        return str(self.read(path)[1]["end"].max() // 12)


LISTS = {
    "esrb": _Publication(
        "the ECB and ESRB",
        _esrb,
        name="esrb.fcdb20220120.en.xlsx",
        url="https://www.esrb.europa.eu/pub/fcdb/esrb.fcdb20220120.en.xlsx",
        publisher="ECB and ESRB",
    ),
    "laeven_valencia": _Publication(
        "Laeven and Valencia",
        _laeven_valencia,
        name="SYSTEMIC_BANKING_CRISES_DATABASE_2018.xlsx",
        url="https://www.imf.org/en/Publications/WP/Issues/2018/09/14/"
        "Systemic-Banking-Crises-Revisited-46232",
        publisher="Laeven and Valencia (2018), IMF",
        by_hand=True,
    ),
    "laeven_valencia_2020": _Publication(
        "Laeven and Valencia (2020)",
        partial(_laeven_valencia, details_sheet="Additional Details-Bk Crises"),
        name="41308_2020_107_MOESM1_ESM.xlsx",
        url="https://static-content.springer.com/esm/art%3A10.1057%2Fs41308-020-00107-3/"
        "MediaObjects/41308_2020_107_MOESM1_ESM.xlsx",
        publisher="Laeven and Valencia (2020), IMF Economic Review",
    ),
    "laeven_valencia_2026": _Publication(
        "Laeven and Valencia (2026)",
        _laeven_valencia_2026,
        extends="laeven_valencia_2020",
        name="SYSTEMIC_BANKING_CRISES_DATABASE_2026.xlsx",
        url="IMF working paper 26/94",  # its data file has no known address
        publisher="Laeven and Valencia (2026), IMF",
        by_hand=True,
    ),
    "babecky": _Publication(
        "Babecký et al.",
        _babecky,
        name="babecky_crises.csv",
        url="http://ies.fsv.cuni.cz/en/node/372",
        publisher="Babecký et al., Czech National Bank",
        by_hand=True,
    ),
}
FILES = {name: listed.file for name, listed in LISTS.items()}


def load(name: str, frequency: Frequency, url: str | None = None) -> CrisisList:
    """The list of that name in periods of `frequency`; `url` is a mirror."""
    check_choice("data.crises", name, LISTS)
    listed, path = LISTS[name], FILES[name].locate(url)
    (events, coverage), files = listed.read(path), checksums(path)
    cautions: tuple[str, ...] = ()
    try:
        earlier = load(listed.extends, _MONTHLY, url) if listed.extends else None
    except UnavailableError:
        earlier = None
        cautions = (
            f"Without {FILES[str(listed.extends)].name}, countries that never had a crisis are "
            "neither learned from nor tested. `ewnn data fetch=world` adds it.",
        )
    if earlier is not None:
        events, files = _with_months(events, earlier.events), {**files, **earlier.files}
        countries = [*coverage["entity"], *earlier.coverage["entity"]]
        coverage = _coverage(countries, coverage["end"].max() // 12)
    months = 12 // frequency
    events, coverage = (
        spans.assign(start=spans["start"] // months, end=spans["end"] // months)
        for spans in (events, coverage)
    )
    return CrisisList(listed.title, events, coverage, files, cautions)
