"""Call reports of all FDIC-insured banks and the list of failures, from the BankFind API."""

import logging
import os
import re
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

from ewnn.data.downloads.files import PublishedFile, checksums
from ewnn.data.downloads.http import DownloadError, get
from ewnn.data.events.kinds import EventRules, with_exits
from ewnn.data.panel import LazyGrids, Panel, Source
from ewnn.data.sources.published import parsed, read_published
from ewnn.environment import data_dir
from ewnn.errors import EwnnError
from ewnn.tables import find_column, parse_dates, parse_numbers, parse_periods, read_table
from ewnn.tables.periods import Frequency

KINDS = ("failure", "assistance", "distressed_merger")
REFRESH = "Run `ewnn data fetch=fdic` to download it anew."

_KEYS = ("CERT", "REPDTE", "NAMEFULL", "BKCLASS")
# Branches of foreign banks and uninsured trust companies, which cannot fail into the FDIC's hands.
_NOT_BANKS = ("OI", "NC")
_QUARTERLY = Frequency.QUARTERLY
_CRITICAL_EQUITY = 0.02  # of assets; 19 in 20 banks that left with less in 2008-2017 had failed
_SURELY_FAILED = 10  # such exits; as many as six have been mergers within one quarter
_LONG_SILENCE = 8  # quarters without a failure, which has happened twice since 2000
URL = "https://api.fdic.gov/banks"
FINANCIALS, FAILURES = "fdic_financials.parquet", "fdic_failures.csv"

TEXT_FIELDS = ("REPDTE", "NAMEFULL", "STALP", "BKCLASS")
NUMBER_FIELDS = (
    *("ASSET", "EQ", "DEP", "COREDEP", "BRO", "CHBAL", "SC", "TRADE", "INTAN"),
    *("LNLSGR", "LNRECONS", "LNRENRES", "LNRERES", "LNREMULT", "LNCI", "LNCON"),
    *("LNATRES", "NCLNLS", "P3ASSET", "ORE", "RBCT1J", "RBCRWAJ"),
    *("INTINC", "EINTEXP", "NONII", "NONIX", "ELNATR", "NETINC"),
)
RUN_RISK_FIELDS = ("ESTINS", "SCHA", "SCHF")  # a file or a quarter may lack these
DOWNLOADED = "DOWNLOADED"  # the column that dates the list of failures, as copying cannot change it
# From 2000 to 2025 the number of banks never fell by more than 1.6% in a quarter.
WHOLE_QUARTER = 0.95

_FIELDS = (*TEXT_FIELDS, *NUMBER_FIELDS, *RUN_RISK_FIELDS)
_FAILURE_FIELDS = ("CERT", "NAME", "FAILDATE", "RESTYPE")
_PAST_DUE_FROM = "2001"  # the field P3ASSET is empty before
_RECENT = 4  # the quarters on disk that a refresh takes again, for late and amended reports
_DAY = 86_400
_PAGE = 10_000  # the API's highest limit

_log = logging.getLogger("ewnn")


def load(
    url: str | None = None,
    kinds: Sequence[str] | str | None = ("failure",),
    durations: Mapping[str, int] | None = None,
    merge_events: int = 0,
) -> Panel:
    """The series have the API's names and units: thousands of dollars, income year to date."""
    rules = EventRules(kinds, durations, merge_events)
    called = "failure" if rules.counted(KINDS) == ["failure"] else "distress event"
    financials, failures = downloaded(url)
    files = checksums(financials, failures)
    panel = _read_reports(financials, files[financials.name])
    listed = read_published(failures, "CERT", "FAILDATE", "RESTYPE", encoding="utf-8")
    events = _resolutions(listed, failures, panel)
    events = pd.concat([events, _distressed_mergers(panel, events)], ignore_index=True)
    doubts = filter(None, [_outdated(listed, failures, panel), _incomplete(panel)])
    panel = with_exits(panel, rules.combined(events, KINDS))
    return panel.with_source(files=files, event=called, cautions=tuple(doubts))


def _quarters(cells: pd.Series, path: Path, order: str) -> NDArray[np.int64]:
    return parsed(parse_periods, cells, path, frequency=_QUARTERLY, dates=order)[1]


def _resolutions(table: pd.DataFrame, path: Path, panel: Panel) -> pd.DataFrame:
    """The failures and rescues of the panel's banks."""
    cert = parsed(parse_numbers, table["CERT"], path)
    entity = pd.Index(panel.entities.astype(float)).get_indexer(pd.Index(cert))
    table, entity = table[entity >= 0], entity[entity >= 0]
    if table.empty:
        raise EwnnError(f"{path} names none of the banks. {REFRESH}")
    kind = table["RESTYPE"].astype(str).str.strip().str.lower()
    if others := set(kind) - {"failure", "assistance"}:
        other = str(others.pop()).upper()
        raise EwnnError(f"{path.name}: RESTYPE {other!r} is not FAILURE or ASSISTANCE.")
    start = _quarters(table["FAILDATE"], path, "mdy")
    events = pd.DataFrame({"entity": entity, "start": start, "end": start, "kind": kind.to_numpy()})
    # A charter that failed long ago and was used again is not the same bank.
    return events[events["start"] >= panel.first]


def _distressed_mergers(panel: Panel, resolutions: pd.DataFrame) -> pd.DataFrame:
    """Exits without a failure, within a year of bad loans exceeding equity and reserves.

    They are dated at the exit. Betz et al. date them back to the shortfall, but nobody knew then
    that a merger would follow.
    """
    series, last = panel.series, panel.last_reports
    short = series["EQ"] + series["LNATRES"] < series["NCLNLS"]
    distressed = (short & (panel.periods > last[:, None] - 4)).any(axis=1)
    failed = resolutions.loc[resolutions["kind"] == "failure", "entity"]
    entity = np.setdiff1d(np.flatnonzero(distressed & (last < panel.periods[-1])), failed)
    start = last[entity] + 1
    return pd.DataFrame({"entity": entity, "start": start, "end": start, "kind": KINDS[2]})


def _outdated(listed: pd.DataFrame, path: Path, panel: Panel) -> str | None:
    """A warning if the list of failures seems to stop before the reports do."""
    last, end = panel.last_reports, panel.periods[-1]
    remedy = f"Later failures would pass for mergers. {REFRESH}"
    newest = _quarters(listed["FAILDATE"], path, "mdy").max()
    if newest > end:
        return None
    dated = DOWNLOADED in listed
    if dated:
        downloaded = _quarters(listed[DOWNLOADED].tail(1), path, "ymd")[0]
        when = f"downloaded in {_QUARTERLY.label(downloaded)}"
    else:
        saved = pd.Timestamp(path.stat().st_mtime, unit="s")
        downloaded, when = 4 * saved.year + saved.quarter - 1, f"saved on {saved:%Y-%m-%d}"
    if downloaded <= end:
        return f"{path.name} was {when}, before the newest reports. {remedy}"

    # Copying resets a file's date, and a mirror may serve an old list, so the content is judged.
    gone = np.flatnonzero((last >= newest) & (last < end))
    final = (gone, last[gone] - panel.first)
    weak = (panel.series["EQ"][final] < _CRITICAL_EQUITY * panel.series["ASSET"][final]).sum()
    # A fresh download needs more evidence, since no refresh could end a false alarm.
    doubted = weak >= _SURELY_FAILED if dated else weak or end - newest >= _LONG_SILENCE
    if not doubted:
        return None
    since = f", and {weak:,} banks have since left with equity under {_CRITICAL_EQUITY:.0%}"
    return (
        f"{path.name} may be out of date: its last failure is in {_QUARTERLY.label(newest)}, the "
        f"reports run to {_QUARTERLY.label(end)}{since if weak > 1 else ''}. {remedy}"
    )


def _incomplete(panel: Panel) -> str | None:
    """A warning if the newest quarter was downloaded before all banks had filed."""
    counts = panel.reporting().sum(axis=0)
    if len(counts) < 2 or counts[-1] >= WHOLE_QUARTER * counts[-2]:
        return None
    before, newest = _QUARTERLY.labels(panel.periods[-2:])
    return (
        f"The newest quarter of {FINANCIALS}, {newest}, has only {counts[-1]:,} banks, "
        f"against {counts[-2]:,} in {before}, so it looks incomplete. The others pass for mergers "
        f"and are not scored. {REFRESH}"
    )


@lru_cache(maxsize=1)  # the jobs of a sweep share one parse
def _read_reports(path: Path, sha256: str) -> Panel:
    """Every numeric field is a series, read one at a time to spare memory. It has no events."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            return _panel(file, path)
    except (pa.ArrowException, OSError) as error:
        raise EwnnError(f"{path} is damaged, or is no Parquet file. {REFRESH}") from error
    finally:
        pa.default_memory_pool().release_unused()


def _panel(file: pyarrow.parquet.ParquetFile, path: Path) -> Panel:
    headers = _headers(file.schema_arrow, path.name)

    def cells(field: str, rows: np.ndarray | None = None) -> pd.Series:
        column = file.read([headers[field]], use_threads=False).column(0)
        values = (column if rows is None else column.take(rows)).to_pandas().rename(field)
        return values if rows is None else values.set_axis(rows + 1)

    banks = np.flatnonzero(~cells("BKCLASS").isin(_NOT_BANKS))
    period = _quarters(cells("REPDTE", banks), path, "ymd")
    source = Source("fdic", "FDIC call reports and failures", "bank", weight_in_dollars=1000)
    cert = parsed(parse_numbers, cells("CERT", banks), path).astype(np.int64)
    layout = Panel.from_rows(_QUARTERLY, cert, period, {"row": banks}, source=source)
    present = layout.reporting()
    rows = layout.series["row"][present].astype(np.int64)  # the file's row behind each cell

    columns = {}
    for field in (field for field in headers if field not in _KEYS):
        values = parsed(parse_numbers, cells(field, rows), path)
        if field == "RBCRWAJ":  # banks that opt for the leverage ratio, from 2020, report zero
            values = np.where(values == 0, np.nan, values)
        columns[field] = _compact(values)

    series = LazyGrids.of_cells(present, columns)
    last_rows = rows[present.sum(axis=1).cumsum() - 1]
    return replace(
        layout,
        series=series,
        weight=series["ASSET"],
        names=cells("NAMEFULL", last_rows).fillna("").to_numpy(dtype=object),
        countries=np.full(len(layout.entities), "USA", dtype=object),
    )


def _headers(schema: pa.Schema, title: str) -> dict[str, str]:
    """Field -> the file's spelling of it, for the fields that are needed and all numeric ones."""
    needed = {
        find_column(schema.names, field, "is this the FDIC's file?", title): field
        for field in (*_KEYS, *NUMBER_FIELDS)
    }
    return {
        needed.get(column.name, column.name): column.name
        for column in schema
        if column.name in (*needed, *RUN_RISK_FIELDS)
        or (_is_numeric(column.type) and not column.name.startswith("__index_level_"))
    }


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _compact(values: np.ndarray) -> pa.Array:
    """Whole thousands of dollars take half the room as integers. The cast refuses any loss."""
    array = pa.array(values, from_pandas=True)
    with suppress(pa.ArrowInvalid):
        return array.cast(pa.int32())
    return array


def downloaded(url: str | None = None) -> tuple[Path, Path]:
    """The call reports and the list of failures, downloaded where they are missing."""
    financials, failures = (file.locate(url or None) for file in FILES)
    return financials, failures


def _download_failures(address: str, target: Path) -> None:
    # Dates repeat, so only a list that fits one page has a sure order. It is under half of one.
    table = _all_pages(address, _FAILURE_FIELDS, {"sort_by": "FAILDATE"})
    _require(table, _FAILURE_FIELDS, "the list of failures")
    table[DOWNLOADED] = date.today().isoformat()
    table.convert_dtypes().to_csv(target, index=False)


def _download_financials(address: str, target: Path) -> None:
    """Of the quarters that are on disk, only recent ones and missing fields are asked for."""
    held = _quarters_on_disk()
    recent, days = sorted(held)[-_RECENT:], _report_days(address)
    if recent and recent[-1] > days[-1]:
        raise DownloadError(f"its reports end in {_label(days[-1])}, before those on disk")
    parts = data_dir() / f".{target.stem}.parts"
    parts.mkdir(exist_ok=True)
    for count, day in enumerate(days, 1):
        old = held.get(day, pd.DataFrame())
        whole = old.empty or day in recent
        fields = _FIELDS if whole else _lacking(old, day)
        if not fields:
            continue
        part = parts / f"{_label(day)}.parquet"
        if not _is_reusable(part, fields, may_change=day in days[-_RECENT:]):
            _log.info("Downloading FDIC call reports: %s, %d of %d", part.stem, count, len(days))
            new = _reports(address, day, fields)
            if len(new) < WHOLE_QUARTER * len(old):
                raise DownloadError(
                    f"{part.stem} came with {len(new):,} banks, and the file has {len(old):,}"
                )
            new.to_parquet(target)
            target.replace(part)  # so that a part is whole, or absent
        new = pd.read_parquet(part)
        held[day] = _completed(new, old) if whole else _completed(old, new)
    pd.concat(held.values()).sort_values(["CERT", "REPDTE"]).to_parquet(target, index=False)
    shutil.rmtree(parts, ignore_errors=True)


def _quarters_on_disk() -> dict[str, pd.DataFrame]:
    """By the day of the reports. A missing or damaged file has none."""
    try:
        table = pd.read_parquet(data_dir() / FINANCIALS).astype({"CERT": "int64"})
        table["REPDTE"] = table["REPDTE"].astype(str).str.replace("-", "")
    except (OSError, ValueError, KeyError):
        return {}
    return {str(day): reports for day, reports in table.groupby("REPDTE")}


def _lacking(reports: pd.DataFrame, day: str) -> list[str]:
    return [field for field in _reported(_FIELDS, day) if _is_empty(reports, field)]


def _reported(fields: Iterable[str], day: str) -> list[str]:
    return [field for field in fields if field != "P3ASSET" or day >= _PAST_DUE_FROM]


def _is_empty(table: pd.DataFrame, field: str) -> bool:
    return field not in table or bool(table[field].isna().all())


def _is_reusable(part: Path, fields: Sequence[str], *, may_change: bool) -> bool:
    """Whether an interrupted download left this quarter as it is needed now."""
    import pyarrow.parquet

    if not part.is_file() or (may_change and time.time() - part.stat().st_mtime > _DAY):
        return False
    return set(fields) <= set(pyarrow.parquet.read_schema(part).names)


def _completed(reports: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """One quarter's reports, with the fields that they lack taken from `other`."""
    fields = [field for field in other if _is_empty(reports, field)]
    if not fields:
        return reports
    kept = reports.drop(columns=fields, errors="ignore")
    return kept.merge(other[["CERT", *fields]], on="CERT", how="left")


def _report_days(address: str) -> list[str]:
    """The last day of each quarter from 2000 to the API's newest, as 20090331."""
    query = {"fields": "REPDTE", "sort_by": "REPDTE", "sort_order": "DESC", "limit": 1}
    rows = _page(address, query)[0]
    newest = str(rows[0].get("REPDTE")) if rows else ""
    if not re.fullmatch(r"20\d\d(0331|0630|0930|1231)", newest):
        raise DownloadError("its answer names no newest quarter")
    return list(pd.date_range("2000", newest, freq="QE").strftime("%Y%m%d"))


def _label(day: str) -> str:
    return str(pd.Period(day, "Q"))


def _reports(address: str, day: str, fields: Sequence[str]) -> pd.DataFrame:
    """CERT is unique within a quarter, so pages sorted by it neither skip nor repeat a bank."""
    fields = list(dict.fromkeys(["CERT", "REPDTE", *fields]))
    table = _all_pages(address, fields, {"filters": f"REPDTE:{day}", "sort_by": "CERT"})
    needed = [field for field in _reported(fields, day) if field not in RUN_RISK_FIELDS]
    _require(table, needed, f"the reports of {day}")
    types = {field: "str" if field in TEXT_FIELDS else "float64" for field in fields}
    try:
        table = table.astype(types | {"CERT": "int64"})
    except (TypeError, ValueError):
        raise DownloadError(f"the reports of {day} hold text in place of numbers") from None
    if table["CERT"].duplicated().any() or (table["REPDTE"] != day).any():
        raise DownloadError(f"the pages of {day} repeat a bank or stray into another quarter")
    return table


def _all_pages(address: str, fields: Sequence[str], query: dict[str, Any]) -> pd.DataFrame:
    """Every page of a query. A field that the API does not know comes back empty."""
    query = query | {"fields": ",".join(fields), "sort_order": "ASC", "limit": _PAGE}
    rows, total = _page(address, query | {"offset": 0})
    while len(rows) < total:
        more, now = _page(address, query | {"offset": len(rows)})
        if not more or now != total:
            raise DownloadError(f"it announced {total:,} rows and sent {len(rows):,}")
        rows += more
    return pd.DataFrame(rows, columns=list(fields))


def _page(address: str, query: dict[str, Any]) -> tuple[list[dict[str, Any]], int]:
    """The rows of one page, and how many all pages hold."""
    query = query | {"format": "json"}
    if key := os.environ.get("FDIC_API_KEY", "").strip():
        query["api_key"] = key
    try:
        content = get(address, query).json()
        return [dict(row["data"]) for row in content["data"]], int(content["meta"]["total"])
    except DownloadError as error:
        raise DownloadError(f"{error}{_detail(error.answer, key)}") from None
    except (ValueError, KeyError, TypeError):
        raise DownloadError("what arrived is not an answer of the BankFind API") from None


def _detail(answer: Any, key: str) -> str:
    """What a refusal says, without the user's key."""
    if answer is None:
        return ""
    if answer.status_code in (401, 403, 429):
        return " (set FDIC_API_KEY to a valid key from https://api.data.gov/signup/)"
    try:
        detail = " ".join(str(answer.json()["errors"][0]["detail"]).split())
    except (ValueError, LookupError, TypeError):
        return ""
    return f" ({(detail.replace(key, '...') if key else detail)[:200]!r})"


def _require(table: pd.DataFrame, fields: Sequence[str], what: str) -> None:
    """The API leaves out a field that it does not know, without a word."""
    if absent := [field for field in fields if _is_empty(table, field)]:
        raise DownloadError(f"{what} came without {absent[0]}")


def _newest_report(path: Path) -> str:
    return _label(str(read_table(path, columns=["REPDTE"])["REPDTE"].max()))


def _newest_failure(path: Path) -> str:
    days = parsed(parse_dates, read_table(path, encoding="utf-8")["FAILDATE"], path, dates="mdy")
    return f"{pd.Series(days).max():%Y-%m-%d}"


# Failures go last, so that their list is never older than the reports.
FILES = tuple(
    PublishedFile(
        name=name,
        url=f"{URL}/{endpoint}",
        publisher="FDIC",
        terms="public domain",
        newest=newest,
        on_mirror=endpoint,
        download=download,
        advice="Run the command again to go on from where it stopped, or try the simulated "
        "data=demo_banks",
    )
    for name, endpoint, newest, download in (
        (FINANCIALS, "financials", _newest_report, _download_financials),
        (FAILURES, "failures", _newest_failure, _download_failures),
    )
)
