"""The panel of all FDIC-insured banks: their call reports, failures and exits."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

from ewnn.data.downloads.files import checksums
from ewnn.data.events.kinds import EventRules, with_exits
from ewnn.data.panel import LazyGrids, Panel, Source
from ewnn.data.sources.bankfind import (
    DOWNLOADED,
    FILES,
    FINANCIALS,
    NUMBER_FIELDS,
    RUN_RISK_FIELDS,
    WHOLE_QUARTER,
)
from ewnn.data.sources.published import parsed, read_published
from ewnn.errors import EwnnError
from ewnn.tables import find_column, parse_numbers, parse_periods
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


def load(
    url: str | None = None,
    kinds: Sequence[str] | str | None = ("failure",),
    durations: Mapping[str, int] | None = None,
    merge_events: int = 0,
) -> Panel:
    """The series have the API's names and units: thousands of dollars, income year to date."""
    rules = EventRules(kinds, durations, merge_events)
    called = "failure" if rules.counted(KINDS) == ["failure"] else "distress event"
    financials, failures = (file.locate(url or None) for file in FILES)
    files = checksums(financials, failures)
    panel = _read_reports(financials, files[financials.name])
    listed = read_published(failures, "CERT", "FAILDATE", "RESTYPE", encoding="utf-8")
    events = _resolutions(listed, failures, panel)
    events = pd.concat([events, _distressed_mergers(panel, events)], ignore_index=True)
    outdated, doubts = _outdated(listed, failures, panel), [*filter(None, [_incomplete(panel)])]
    panel = with_exits(panel, rules.combined(events, KINDS))
    if outdated is not None:  # later failures would pass for mergers
        reason, last = outdated
        panel = replace(panel, recorded=panel.recorded & (panel.periods <= last))
        unknown = f"Outcomes after {_QUARTERLY.label(last)} are taken as unknown."
        doubts.insert(0, f"{reason} {unknown} {REFRESH}")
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


def _outdated(listed: pd.DataFrame, path: Path, panel: Panel) -> tuple[str, int] | None:
    """If the list of failures seems to stop before the reports do: why, and its last quarter."""
    last, end = panel.last_reports, panel.periods[-1]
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
        return f"{path.name} was {when}, before the newest reports.", max(newest, downloaded - 1)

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
        f"reports run to {_QUARTERLY.label(end)}{since if weak > 1 else ''}."
    ), newest


def _incomplete(panel: Panel) -> str | None:
    """A warning if the newest quarter was downloaded before all banks had filed."""
    counts = panel.reporting().sum(axis=0)
    if len(counts) < 2 or counts[-1] >= WHOLE_QUARTER * counts[-2]:
        return None
    before, newest = _QUARTERLY.labels(panel.periods[-2:])
    return (
        f"The newest quarter of {FINANCIALS}, {newest}, has only {counts[-1]:,} banks, "
        f"against {counts[-2]:,} in {before}, so it looks incomplete. The others count as late, "
        f"and are scored from their previous reports. {REFRESH}"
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
    for field in (field for field in headers if field not in (*_KEYS, "STALP")):
        values = parsed(parse_numbers, cells(field, rows), path)
        if field == "RBCRWAJ":  # banks that opt for the leverage ratio, from 2020, report zero
            values = np.where(values == 0, np.nan, values)
        columns[field] = _compact(values)

    series = LazyGrids.of_cells(present, columns)
    last_rows = rows[present.sum(axis=1).cumsum() - 1]

    def newest(field: str) -> NDArray[np.object_]:
        return cells(field, last_rows).fillna("").to_numpy(dtype=object)

    return replace(
        layout,
        series=series,
        weight=series["ASSET"],
        names=newest("NAMEFULL"),
        states=newest("STALP") if "STALP" in headers else None,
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
        if column.name in (*needed, *RUN_RISK_FIELDS, "STALP")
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
