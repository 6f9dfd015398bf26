"""The World Bank's World Development Indicators, from its API or as DataBank exports them."""

import json
import logging
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.data.downloads.files import PublishedFile
from ewnn.data.downloads.http import DownloadError, get
from ewnn.data.sources.published import Wide, by_country, last_period, with_columns
from ewnn.tables import melt_periods, read_table
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3

INDICATORS = {
    "bank_credit_to_gdp": "FD.AST.PRVT.GD.ZS",
    "current_account": "BN.CAB.XOKA.GD.ZS",
    "inflation": "FP.CPI.TOTL.ZG",
}
_COUNTRY, _SERIES = "Country Code", "Series Code"
_INCOMPLETE = "Incomplete"  # ewnn's own column, which marks a series that lost a page
_PER_PAGE = 10_000

_log = logging.getLogger("ewnn")


def read(path: Path) -> dict[str, Wide]:
    """Those of INDICATORS that the file has, by year and country, without regions and groups."""
    table, found = _table(path), {}
    for name, code in INDICATORS.items():
        cells = melt_periods(table[table[_SERIES] == code], path.name, frequency=Frequency.ANNUAL)
        if len(cells):
            cells = cells.assign(country=iso3(cells[_COUNTRY], exact=True))
            found[name] = by_country(cells, path, Frequency.ANNUAL, f"{code} ({name})")
    return found


def incomplete(path: Path) -> list[str]:
    """The names of those INDICATORS that the file lacks, wholly or in part."""
    table = _table(path)
    whole = table[_SERIES][table[_INCOMPLETE] != "yes"] if _INCOMPLETE in table else table[_SERIES]
    return [name for name, code in INDICATORS.items() if code not in set(whole)]


def _table(path: Path) -> pd.DataFrame:
    # DataBank's exports come in more than one encoding, and only their ASCII codes are used.
    table = read_table(path, encoding="latin-1")
    table = table.rename(columns={"Indicator Code": _SERIES})  # as in bulk files
    return with_columns(table, path, _COUNTRY, _SERIES)


def _download(address: str, target: Path) -> None:
    """Save the API's answers in DataBank's layout, even if some pages are lost."""
    rows: list[tuple[Any, ...]] = []
    failures: list[DownloadError] = []
    for code in INDICATORS.values():
        records, failure = _records(f"{address}/{code}")
        mark = "no" if failure is None else "yes"
        rows += [
            (record["countryiso3code"], code, mark, record["date"], record["value"])
            for record in records
            if record["countryiso3code"]  # some groups of countries have no code
        ]
        if failure is not None:
            failures.append(failure)
            _log.info("The World Bank's series %s is incomplete: %s.", code, failure)
            if failure.answer is None and not rows:  # no server answers
                break
    if failures and (not rows or FILE.on_disk()):  # a part must not replace what may be whole
        raise failures[0]
    keys = [_COUNTRY, _SERIES, _INCOMPLETE]
    table = pd.DataFrame(rows, columns=[*keys, "year", "value"])
    table.pivot(index=keys, columns="year", values="value").to_csv(target)


def _records(address: str) -> tuple[list[dict[str, Any]], DownloadError | None]:
    """The values of all pages that arrive, and what went wrong with any other."""
    try:
        about, records = _page(address, 1)
    except DownloadError as error:
        return [], error
    failure = None
    for number in range(2, int(about["pages"]) + 1):
        try:
            records += _page(address, number)[1]
        except DownloadError as error:
            failure = error
    distinct = {(record["country"]["id"], record["date"]): record for record in records}
    if failure is None and len(distinct) != int(about["total"]):
        failure = DownloadError(f"{len(distinct):,} of {about['total']} values arrived")
    return list(distinct.values()), failure


def _page(address: str, number: int) -> list[Any]:
    """A description of the pages, and the values of this one."""

    def flaw(answer: Any) -> str | None:
        """The API answers a good query in these ways at times, and rightly a moment later."""
        if not answer.ok:
            return "the server answered 400" if answer.status_code == 400 else None
        try:
            content = json.loads(answer.content)  # from bytes, it skips a byte-order mark
        except ValueError:
            return "the World Bank's answer is not JSON"
        match content:
            case [{"page": page, "pages": _, "total": _}, [_, *_]] if str(page) == str(number):
                return None
            case [{"message": [{"value": message}, *_]}]:  # a refusal comes with the status 200
                raise DownloadError(f"the World Bank answered {message!r}", answer)
        return f"the World Bank's answer holds no values of page {number}"

    query = {"format": "json", "per_page": _PER_PAGE, "page": number}
    return json.loads(get(address, query, flaw=flaw).content)


FILE = PublishedFile(
    name="wdi.csv",
    url="https://api.worldbank.org/v2/country/all/indicator",
    publisher="World Bank",
    terms="CC BY 4.0",
    newest=lambda path: str(last_period(read(path))),
    on_mirror="v2/country/all/indicator",
    download=_download,
    advice=f"Export {', '.join(INDICATORS.values())} for all countries and years from "
    "https://databank.worldbank.org, and save the CSV file as wdi.csv in the data folder",
)
