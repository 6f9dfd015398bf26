"""The Jordà-Schularick-Taylor Macrohistory Database."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums, save
from ewnn.data.downloads.http import Patience
from ewnn.data.panel import Panel, Source
from ewnn.data.sources import demo
from ewnn.data.sources.published import parsed, read_published
from ewnn.errors import check_choice
from ewnn.tables import parse_numbers, parse_periods
from ewnn.tables.values.countries import country_names

_NOT_SERIES = {"year", "country", "iso", "ifs", "peg_type", "peg_base"}
# A first run has the simulation to fall back on, so it does not wait long for a server.
_BRIEFLY = Patience(waits=(1,), longest_pause=5, silence=10)
_settled: ContextVar[Mapping[str | None, str | None]] = ContextVar("settled")
_log = logging.getLogger("ewnn")


def _published(release: int, url: str, sha256: str | None = None) -> PublishedFile:
    return PublishedFile(
        name=f"JSTdatasetR{release}.xlsx",
        url=url,
        publisher="Jordà, Schularick and Taylor",
        terms="CC BY-NC-SA 4.0",
        newest=lambda path: str(int(_table(path, release)["year"].max())),
        sha256=sha256,
        on_mirror="",
    )


FILES = {
    3: _published(
        3,
        "https://raw.githubusercontent.com/bank-of-england/MachineLearningCrisisPrediction/"
        "282fcbf0111af169053118110b4031d16c64bd56/data/JSTdatasetR3.xlsx",
        "d31c4e54b9398399505cdadebff3bde2fd4718c6fe5a05089a77cc915c2730a9",
    ),
    # No checksum: its publisher serves it as a workbook or as a Stata file.
    6: _published(6, "https://www.macrohistory.net/app/download/9834512569/JSTdatasetR6.xlsx"),
}


def load(release: int = 3, url: str | None = None) -> Panel:
    """Release 3 or 6. `url` is the file's address on a mirror."""
    check_choice("data.release", release, FILES)
    path = FILES[release].locate(url or None)
    return _panel(path, release, checksums(path)[path.name])


def load_or_simulate(url: str | None = None) -> Panel:
    """Release 3 where it is available, else the simulated stand-in with the same columns."""
    reasons = _settled.get({})
    reason = reasons[url] if url in reasons else why_unavailable(url)
    if reason is None:
        return load(3, url)
    _log.info("This run uses simulated data, since %s", reason)
    note = f"The real data ({FILES[3].name}) are not available: run `ewnn data fetch=jst`."
    return demo.load().with_notes([note])


def why_unavailable(url: str | None = None) -> str | None:
    """Why release 3 is not available, or None once it is in the data folder."""
    try:
        replace(FILES[3], download=partial(save, patience=_BRIEFLY)).locate(url or None)
    except UnavailableError as error:
        return str(error)
    return None


@contextmanager
def settled(reasons: Mapping[str | None, str | None]) -> Iterator[None]:
    """Hold `load_or_simulate` to what `why_unavailable` once said of each address.

    The jobs of a sweep then all use the real data, or all the simulated.
    """
    token = _settled.set(reasons)
    try:
        yield
    finally:
        _settled.reset(token)


def _table(path: Path, release: int) -> pd.DataFrame:
    return read_published(path, "iso", "year", "crisisJST", sheet="Data" if release == 3 else None)


@lru_cache(maxsize=2)  # the jobs of a sweep share one parse
def _panel(path: Path, release: int, sha256: str) -> Panel:
    table = _table(path, release)
    names = [name for name in table.columns if name not in _NOT_SERIES]
    series = {name: parsed(parse_numbers, table[name], path) for name in names}
    frequency, period = parsed(parse_periods, table["year"], path)
    altered = FILES[release].sha256 not in (None, sha256)
    source = Source(
        name="jst" if release == 3 else f"jst_r{release}",
        title=f"Jordà-Schularick-Taylor Macrohistory Database, release {release}",
        noun="country",
        event="banking crisis",
        files={path.name: sha256},
        notes=(f"{path} differs from the published file.",) if altered else (),
    )
    event = series.pop("crisisJST")
    panel = Panel.from_rows(frequency, table["iso"], period, series, event=event, source=source)
    panel = replace(panel, names=np.array(country_names(panel.entities), dtype=object))
    if "stocks" in series or "eq_capgain" not in series:
        return panel
    # Release 6 has capital gains instead. As an index, they serve release 3's formulas and models.
    gain = panel.series["eq_capgain"]
    stocks = np.where(np.isnan(gain), np.nan, np.nancumprod(1 + gain, axis=1))
    return replace(panel, series={**panel.series, "stocks": stocks})
