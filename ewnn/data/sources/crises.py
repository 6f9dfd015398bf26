"""Published lists of banking crises, each with the countries and years that it speaks for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ewnn.data.downloads import PublishedFile, UnavailableError, checksums
from ewnn.data.events.lists import read_events
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError, check_choice
from ewnn.tables import find_column, is_missing, parse_flags, parse_periods, read_table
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


def _esrb(path: Path) -> Spans:
    """The systemic banking crises marked as relevant to macroprudential policy."""
    last = 2019  # the file's newest date
    crises, residual = (_dated(path, sheet) for sheet in ("Systemic crises", "Residual events"))
    countries = [*crises["Country"], *residual["Country"]]
    for name in ("Banking", "Macropru relevant"):
        column = _column(crises, name, path)
        crises = crises[parse_flags(crises[column], f"{path.name}, column {column!r}") == 1]
    columns = {"entity": "Country", "start": "Start date", "end": "End of crisis management date"}
    return _events(crises, columns, last, path), _coverage(countries, last)


def _dated(path: Path, sheet: str) -> pd.DataFrame:
    table = read_table(path, sheet=sheet)
    table = table.rename(columns={_column(table, "Country", path): "Country"})
    return table[~is_missing(table[_column(table, "Start date", path)])]


def _laeven_valencia(path: Path, details_sheet: str = "Additional Details") -> Spans:
    """Crises are dated by year; the month of the start is used where the file has it."""
    last = 2017
    years = read_table(path, sheet="Crisis Years")
    outcomes = read_table(path, sheet="Crisis Resolution and Outcomes")
    events = _events(outcomes, {"entity": "Country", "start": "Start", "end": "End"}, last, path)

    details = read_table(path, sheet=details_sheet, header=1)
    row = details.iloc[:, 0].astype(str).str.strip() == "Banking crisis start date"
    if row.sum() != 1:
        raise EwnnError(f"{path.name} has no row of start dates. Is it the publisher's file?")
    # The reader tells equal headers apart by their column's letter.
    names = details.columns[1:].str.replace(r" column [A-Z]+$", "", regex=True)
    starts = pd.DataFrame({"Country": names, "Start": details[row].iloc[0, 1:].to_numpy()})
    dated = _events(starts, {"entity": "Country", "start": "Start"}, last, path)
    return _with_months(events, dated), _coverage(years[_column(years, "Country", path)], last)


def _laeven_valencia_2026(path: Path) -> Spans:
    """It names only the countries that had a crisis, and gives no end for those that go on."""
    last = 2025
    table = read_table(path, sheet="Crisis Resolution and Outcomes")
    end = _column(table, "End", path)
    table[end] = table[end].astype(object).mask(is_missing(table[end]), "ongoing")
    events = _events(table, {"entity": "Country", "start": "Start", "end": "End"}, last, path)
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
    table = read_table(path)
    country, time, flag = (
        _column(table, name, path)
        for name in ("country", "period", "BANKING CRISIS (AT LEAST ONE)")
    )
    table = table[~is_missing(table[country])]
    quarterly = Frequency.QUARTERLY
    period = parse_periods(table[time], f"{path.name}, column {time!r}", frequency=quarterly)[1]
    event = parse_flags(table[flag], f"{path.name}, column {flag!r}")
    panel = Panel.from_rows(quarterly, table[country], period, {}, event=event)
    events = panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy()])
    coverage = pd.Series(period).groupby(table[country].to_numpy()).agg(start="min", end="max")

    def in_months(spans: pd.DataFrame) -> pd.DataFrame:
        return _coded(spans.assign(start=3 * spans["start"], end=3 * spans["end"] + 2), path)

    return in_months(events), in_months(coverage.reset_index(names="entity"))


def _column(table: pd.DataFrame, name: str, path: Path) -> str:
    return find_column(table, name, "is this the publisher's file?", path.name)


def _events(table: pd.DataFrame, columns: Mapping[str, str], last: int, path: Path) -> pd.DataFrame:
    table = table[[_column(table, name, path) for name in columns.values()]]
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


class _Publication(NamedTuple):
    title: str
    read: Callable[[Path], Spans]  # in months
    file: PublishedFile
    extends: str | None = None  # an earlier edition, which names the countries without a crisis


def _publication(
    title: str, read: Callable[[Path], Spans], *, extends: str | None = None, **file: Any
) -> _Publication:
    def newest(path: Path) -> str:
        return str(read(path)[1]["end"].max() // 12)

    return _Publication(title, read, PublishedFile(newest=newest, **file), extends)


_UNSTATED = "the publisher's own; cite the paper"
LISTS = {
    "esrb": _publication(
        "the ECB and ESRB",
        _esrb,
        name="esrb.fcdb20220120.en.xlsx",
        url="https://www.esrb.europa.eu/pub/fcdb/esrb.fcdb20220120.en.xlsx",
        publisher="ECB and ESRB",
        terms=_UNSTATED,
    ),
    "laeven_valencia": _publication(
        "Laeven and Valencia",
        _laeven_valencia,
        name="SYSTEMIC_BANKING_CRISES_DATABASE_2018.xlsx",
        url="https://www.imf.org/en/Publications/WP/Issues/2018/09/14/"
        "Systemic-Banking-Crises-Revisited-46232",
        publisher="Laeven and Valencia (2018), IMF",
        terms=_UNSTATED,
        by_hand=True,
    ),
    "laeven_valencia_2020": _publication(
        "Laeven and Valencia (2020)",
        partial(_laeven_valencia, details_sheet="Additional Details-Bk Crises"),
        name="41308_2020_107_MOESM1_ESM.xlsx",
        url="https://static-content.springer.com/esm/art%3A10.1057%2Fs41308-020-00107-3/"
        "MediaObjects/41308_2020_107_MOESM1_ESM.xlsx",
        publisher="Laeven and Valencia (2020), IMF Economic Review",
        terms=_UNSTATED,
    ),
    "laeven_valencia_2026": _publication(
        "Laeven and Valencia (2026)",
        _laeven_valencia_2026,
        extends="laeven_valencia_2020",
        name="SYSTEMIC_BANKING_CRISES_DATABASE_2026.xlsx",
        url="IMF working paper 26/94",  # its data file has no known address
        publisher="Laeven and Valencia (2026), IMF",
        terms=_UNSTATED,
        by_hand=True,
    ),
    "babecky": _publication(
        "Babecký et al.",
        _babecky,
        name="babecky_crises.csv",
        url="http://ies.fsv.cuni.cz/en/node/372",
        publisher="Babecký et al., Czech National Bank",
        terms=_UNSTATED,
        by_hand=True,
    ),
}
FILES = {name: listed.file for name, listed in LISTS.items()}


def locate(name: str, url: str | None = None) -> Path:
    """A list's file. A mirror also serves those that must otherwise be fetched by hand."""
    return FILES[name].locate(url)


def load(name: str, frequency: Frequency, url: str | None = None) -> CrisisList:
    """The list of that name in periods of `frequency`; `url` is a mirror."""
    check_choice("data.crises", name, LISTS)
    listed, path = LISTS[name], locate(name, url)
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
