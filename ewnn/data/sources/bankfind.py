"""The FDIC's call reports and list of failures, downloaded from its BankFind API."""

import logging
import os
import re
import shutil
import time
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.data.downloads.files import PublishedFile
from ewnn.data.downloads.http import DownloadError, get
from ewnn.data.sources.published import parsed
from ewnn.environment import data_dir
from ewnn.tables import parse_dates, read_table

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
