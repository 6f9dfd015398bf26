"""Countries from 1870 to today: `data=world` by year, and `data=bis_long` by quarter."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.amend import OWN, Amendment, without
from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums, located
from ewnn.data.panel import Panel, Source
from ewnn.data.sources import bis, jst, oecd, published, worldbank
from ewnn.data.sources import crises as crisis_lists
from ewnn.data.sources.crises import CrisisList
from ewnn.data.sources.published import Piece, Wide, change, growth, spliced
from ewnn.errors import check_choice, listing
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import country_names

YEARS = 3  # that a change spans
SINCE = 1970  # the lists of crises begin here, and the Macrohistory Database gives way
BIS, OECD, WORLD_BANK, JST = "BIS", "OECD", "World Bank", "JST"

# The change in credit to GDP -> the BIS's key of that credit, and JST's column.
_SECTORS = {
    "bank_credit_change": ("Q:P:B:M", "tloans"),
    "household_credit_change": ("Q:H:A:M", "thh"),
    "corporate_credit_change": ("Q:N:A:M", "tbus"),
}
_BANK_CREDIT = "bank_credit_change"
_CAPPED = tuple(f"capped_{name}" for name in _SECTORS)
_SERIES = (
    *(*_SECTORS, *_CAPPED),
    *("house_price_growth", "share_price_growth", "current_account", "slope", "inflation"),
)
# The levels from which those are worked out, under the names that a user's figures take.
_LEVELS = {
    **{
        name.replace("_change", unit): Frequency.QUARTERLY
        for unit in ("_to_gdp", "")
        for name in _SECTORS
    },
    **dict.fromkeys(("cpi", "real_house_price"), Frequency.QUARTERLY),
    **dict.fromkeys(("share_price", "long_rate", "short_rate"), Frequency.ANNUAL),
}
_WAR_YEARS = [*range(1914, 1920), *range(1939, 1948)]
_GERMAN_HYPERINFLATION = list(range(1920, 1926))


class _Optional(NamedTuple):
    """A file that a run can do without."""

    file: PublishedFile
    gives: str  # what is missing without it
    series: tuple[str, ...]  # those that it has a part in


_CREDIT_FILE = bis.FILES["WS_TC"]
_OPTIONAL = {
    "history": _Optional(replace(jst.FILES[6], on_mirror=None), "the years before 1970", _SERIES),
    "houses": _Optional(bis.FILES["WS_SPP"], "house prices", ("house_price_growth",)),
    "prices": _Optional(
        bis.FILES["WS_LONG_CPI"],
        "the cap on credit changes",
        (*_CAPPED, "inflation", "share_price_growth"),
    ),
    "indicators": _Optional(
        worldbank.FILE,
        "the current account and some bank credit",
        (_BANK_CREDIT, _CAPPED[0], "current_account", "inflation", "share_price_growth"),
    ),
    "shares": _Optional(oecd.SHARES_FILE, "share prices", ("share_price_growth",)),
    "rates": _Optional(oecd.RATES_FILE, "the yield-curve slope", ("slope",)),
}
_NEWEST_LIST, _DOWNLOADED_LIST = "laeven_valencia_2026", "laeven_valencia_2020"
FILES = (_CREDIT_FILE, crisis_lists.FILES[_DOWNLOADED_LIST])
OPTIONAL_FILES = (*(item.file for item in _OPTIONAL.values()), crisis_lists.FILES[_NEWEST_LIST])
QUARTERLY_FILES = (_CREDIT_FILE, _OPTIONAL["houses"].file, _OPTIONAL["history"].file)

_LATE_FIGURES = (
    "A year's figures appear up to six months after it ends, when part of the next year has "
    "passed. horizon=[2,4] leaves that year out."
)
_ADDED_COUNTRIES = (
    "The added countries are those whose credit the BIS does not publish. Most have only bank "
    "credit, inflation and the current account, so the model's performance on the BIS countries "
    "does not carry over to them."
)

_log = logging.getLogger("ewnn")


def load(
    countries: str = "bis",
    crises: str | None = None,
    url: str | None = None,
    amend: Mapping[str, Any] | None = None,
    uses: Callable[..., bool] = lambda name, rules: True,
) -> Panel:
    """The annual panel. It needs only the BIS's credit and one list of crises.

    conf/data/world.yaml explains the settings. A file with no series that a feature `uses` is read
    only if it is on disk. A series that no file gives has no values, and a caution says so.
    """
    check_choice("data.countries", countries, ("bis", "all"))
    notes = [_LATE_FIGURES] if countries == "bis" else [_LATE_FIGURES, _ADDED_COUNTRIES]
    chosen_list = _default_list() if crises is None else crises
    if crises is None and chosen_list != _NEWEST_LIST:
        newest = crisis_lists.FILES[_NEWEST_LIST]
        notes.append(
            "The list of crises ends in 2017, so later years are neither learned from nor "
            f"tested. To extend it to 2025, put {newest.name}, from {newest.url}, "
            "in the data folder."
        )
    check_choice("data.crises", chosen_list, crisis_lists.FILES)
    credit, _ = located([_CREDIT_FILE, crisis_lists.FILES[chosen_list]], url)
    listed = crisis_lists.load(chosen_list, Frequency.ANNUAL, url)
    paths, reasons, cautions = _optional_files(uses, url)
    files = checksums(credit, *paths.values())
    history = jst.load(6) if "history" in paths else None
    found, cells, gaps = _published(credit, tuple(paths.items()), history, tuple(files.values()))

    of_bis = _bis_countries(cells)
    chosen = of_bis if countries == "bis" else of_bis | set(listed.coverage["entity"])
    every, cells = cells, _with_credit(cells, chosen)
    *others, last = sorted(set(cells["source"]) - {JST})
    stale = _stale(cells)
    amendment = Amendment.read(amend, [*_LEVELS, *_SERIES], cells["entity"]) if amend else None
    added = amendment.added if amendment else ()
    if amendment is not None:
        cells = _with_credit(_amended(found, every, amendment), {*chosen, *added})
    title = f"{', '.join(others)} and {last} statistics" if others else f"{last} statistics"
    panel = published.panel_of(
        cells, Frequency.ANNUAL, Source("world", title, "country", files=files)
    )
    empty = np.full(panel.recorded.shape, np.nan)
    panel = replace(panel, series={name: panel.series.get(name, empty) for name in _SERIES})
    panel = _with_crises(panel, history, listed, added)
    panel = panel.with_notes([*notes, *reasons, *stale], [*cautions, *gaps])
    panel = panel if amendment is None else amendment.applied(panel)
    if countries == "bis":
        return panel
    cohorts = np.where(np.isin(panel.entities, [*of_bis]), "BIS countries", "Added countries")
    return replace(panel, cohorts=cohorts.astype(object))


def load_quarterly(crises: str = "esrb", url: str | None = None) -> Panel:
    """The BIS's credit and house prices by quarter, with the years before 1970 from JST.

    `crises` names the list of crises since 1970, and `url` is a mirror of every file.
    """
    check_choice("data.crises", crises, crisis_lists.FILES)
    *paths, _ = located([*QUARTERLY_FILES, crisis_lists.FILES[crises]], url)
    history, levels = jst.load(6), _bis_levels({"credit": paths[0], "houses": paths[1]})
    modern = [*_from_bis(levels)]
    names = [piece.series for piece in modern]
    early = [_held_for_a_year(piece) for piece in _from_jst(history) if piece.series in names]
    cells = spliced([*early, *modern])
    note = (
        f"Before {SINCE} the figures are annual: each stands for the four quarters from "
        "its year's last, and a crisis is taken to start in its year's third quarter."
    )
    source = Source("bis_long", "BIS quarterly statistics", "country", files=checksums(*paths))
    panel = published.panel_of(
        _with_credit(cells, _bis_countries(cells)), Frequency.QUARTERLY, source
    )
    listed = crisis_lists.load(crises, Frequency.QUARTERLY, url)
    return _with_crises(panel, history, listed).with_notes([note])


def _default_list() -> str:
    editions = (_NEWEST_LIST, _DOWNLOADED_LIST, "laeven_valencia")
    return next((name for name in editions if crisis_lists.FILES[name].on_disk()), _DOWNLOADED_LIST)


def _optional_files(
    uses: Callable[..., bool], url: str | None
) -> tuple[dict[str, Path], list[str], list[str]]:
    """The paths of those that are available, why others are not, and what that leaves missing.

    A rule is only compared with the model, so no file is downloaded for a rule alone.
    """
    paths, reasons, cautions = {}, [], []
    for role, (file, gives, series) in _OPTIONAL.items():
        try:
            wanted = any(uses(name, rules=False) for name in series)
            path = file.locate(url) if wanted else file.on_disk()
        except UnavailableError as error:
            _log.info("Going on without %s.", file.name)
            path = None
            reasons.append(str(error))
        if path is not None:
            paths[role] = path
        elif any(uses(name, rules=True) for name in series):
            cautions.append(_missing(gives, file))
    return paths, reasons, cautions


def _missing(what: str, file: PublishedFile) -> str:
    return f"Missing: {what} ({file.name}). Run `ewnn data fetch=world`."


class _Publications(NamedTuple):
    """What the publishers' files hold."""

    levels: Mapping[str, Wide]  # those of _LEVELS that are there
    early: Sequence[Piece]  # JST's
    world_bank: Sequence[Piece]


@lru_cache(maxsize=1)  # the jobs of a sweep share one parse; checksums tell a refreshed file
def _published(
    credit: Path,
    found: tuple[tuple[str, Path], ...],
    history: Panel | None,
    sha256: tuple[str, ...],
) -> tuple[_Publications, pd.DataFrame, list[str]]:
    """The files' content, the annual cells that it gives, and cautions on incomplete files."""
    paths, cautions, world_bank = dict(found, credit=credit), [], []
    levels = _bis_levels(paths)
    for role, measures in (("shares", oecd.SHARES), ("rates", oecd.RATES)):
        levels |= oecd.read(paths[role], measures) if role in paths else {}
    if "indicators" in paths:
        world_bank = [*_from_world_bank(worldbank.read(paths["indicators"]))]
        for name in worldbank.incomplete(paths["indicators"]):
            cautions.append(_missing(f"some or all of {name.replace('_', ' ')}", worldbank.FILE))
    content = _Publications(levels, [] if history is None else _from_jst(history), world_bank)
    return content, spliced(_pieces(content)), cautions


def _pieces(content: _Publications, first: Sequence[Piece] = ()) -> list[Piece]:
    """The annual series. Each value comes from the first piece that has it."""
    levels = content.levels
    pieces = [*first, *content.early, *map(_at_year_ends, _from_bis(levels)), *content.world_bank]
    if "cpi" in levels:
        pieces.append(_at_year_ends(Piece("inflation", BIS, growth(_yearly_prices(levels), 4))))
    uncapped = [piece for piece in pieces if piece.series in _SECTORS]
    capped = [piece for piece in pieces if piece.series in _CAPPED]
    pieces = [*capped, *(p._replace(series=f"capped_{p.series}") for p in uncapped), *pieces]
    inflation = [piece for piece in pieces if piece.series == "inflation"]
    if "share_price" in levels and inflation:
        pieces.append(_real_share_prices(levels["share_price"], spliced(inflation)))
    if {"long_rate", "short_rate"} <= levels.keys():
        pieces.append(Piece("slope", OECD, levels["long_rate"] - levels["short_rate"]))
    return pieces


def _amended(content: _Publications, cells: pd.DataFrame, amendment: Amendment) -> pd.DataFrame:
    """The published `cells`, with the user's levels in the publishers' place and changes first."""
    given, first = amendment.own.series, []

    def as_published(name: str) -> Wide:
        own = cells[cells["series"] == name]
        return published.wide(own["entity"], own["period"], own["value"])

    for name in sorted(given.keys() & {*_SERIES}, key=_CAPPED.__contains__, reverse=True):
        amendment.over(name, as_published(name), Frequency.ANNUAL)  # which checks its scale
        first.append(Piece(name, OWN, values := amendment.figures(name, Frequency.ANNUAL)))
        if name in _SECTORS:  # the cap takes off what it took off the publisher's figure
            capped = as_published(f"capped_{name}") + (values - as_published(name))
            first.append(Piece(f"capped_{name}", OWN, capped.combine_first(values)))

    levels, rest = dict(content.levels), dict(content.levels)
    for name in given.keys() & _LEVELS.keys():
        levels[name] = amendment.over(name, levels.get(name), _LEVELS[name])
        own = amendment.figures(name, _LEVELS[name]).reindex_like(levels[name])
        rest[name] = levels[name].where(own.isna())
    whole, others = (_pieces(content._replace(levels=each), first) for each in (levels, rest))
    pieces = []
    for piece, other in zip(whole, others, strict=True):
        needs_own = other.values.reindex_like(piece.values).isna()
        pieces += [Piece(piece.series, OWN, piece.values.where(needs_own)), piece]
    cells = spliced([*first, *pieces])
    dropped = cells["series"].str.removeprefix("capped_").isin(amendment.whole)
    return cells[
        ~(dropped & cells["entity"].isin(amendment.own.entities) & (cells["source"] != OWN))
    ]


def _bis_levels(paths: Mapping[str, Path]) -> dict[str, Wide]:
    """Credit in domestic currency is read only with the prices that make it real."""
    units = {"_to_gdp": "770"} | ({"": "XDC"} if "prices" in paths else {})
    keys = {
        "credit": {
            name.replace("_change", ending): f"{key}:{unit}:A"
            for name, (key, _) in _SECTORS.items()
            for ending, unit in units.items()
        },
        "houses": {"real_house_price": "Q:R:628"},
        "prices": {"cpi": "M:628"},
    }
    parts = (bis.read(paths[role], keys[role]) for role in keys if role in paths)
    return {name: values for part in parts for name, values in part.items()}


def _yearly_prices(levels: Mapping[str, Wide]) -> Wide:
    """Their mean over four quarters, which is the span of GDP in the ratios."""
    return levels["cpi"].rolling(4).mean()


def _from_bis(levels: Mapping[str, Wide]) -> Iterator[Piece]:
    """By quarter: each sector's change in credit to GDP, its capped one, and house prices' growth.

    The ratio also rises when GDP falls. So from 1970 its change is capped at the change in real
    credit, as a share of the newest GDP.
    """
    span = 4 * YEARS
    for name in _SECTORS:
        credit = name.removesuffix("_change")
        ratio = levels[f"{credit}_to_gdp"]
        rise = change(ratio, span)
        yield Piece(name, BIS, rise)
        if {credit, "cpi"} <= levels.keys():
            real_growth = growth(levels[credit] / _yearly_prices(levels), span).reindex_like(ratio)
            capped = np.minimum(rise, ratio * (1 - 100 / (100 + real_growth)))
            yield Piece(f"capped_{name}", BIS, capped.loc[4 * SINCE :])
    if "real_house_price" in levels:
        yield Piece("house_price_growth", BIS, growth(levels["real_house_price"], span))


def _from_world_bank(series: Mapping[str, Wide]) -> Iterator[Piece]:
    for name, values in series.items():
        if name == "bank_credit_to_gdp":
            yield Piece(_BANK_CREDIT, WORLD_BANK, change(values, YEARS))
        else:
            yield Piece(name, WORLD_BANK, values)


def _real_share_prices(shares: Wide, inflation: pd.DataFrame) -> Piece:
    nominal = growth(shares, YEARS)
    prices = published.compounded(
        published.wide(inflation["entity"], inflation["period"], inflation["value"]), YEARS
    )
    return Piece("share_price_growth", OECD, 100 * ((100 + nominal) / (100 + prices) - 1))


def _from_jst(history: Panel) -> list[Piece]:
    """Every series before 1970, without the world wars and changes that reach into them."""

    def column(name: str) -> Wide:
        values = pd.DataFrame(history.series[name].T, history.periods, history.entities, copy=True)
        values[values.index.isin(_WAR_YEARS)] = None
        values.loc[values.index.isin(_GERMAN_HYPERINFLATION), "DEU"] = None
        return values[values.index < SINCE]

    gdp, cpi = column("gdp"), column("cpi")
    series = {name: change(100 * column(own) / gdp, YEARS) for name, (_, own) in _SECTORS.items()}
    series |= {
        "house_price_growth": growth(column("hpnom") / cpi, YEARS),
        "share_price_growth": growth(column("stocks") / cpi, YEARS),
        "current_account": 100 * column("ca") / gdp,
        "slope": column("ltrate") - column("stir"),
        "inflation": growth(cpi, 1),
    }
    return [Piece(name, JST, values) for name, values in series.items()]


def _at_year_ends(piece: Piece) -> Piece:
    values = piece.values[piece.values.index % 4 == 3]
    return piece._replace(values=values.set_axis(values.index // 4))


def _held_for_a_year(piece: Piece) -> Piece:
    years = piece.values.index
    quarters = range(4 * years[0] + 3, 4 * SINCE)
    return piece._replace(
        values=piece.values.set_axis(4 * years + 3).reindex(quarters, method="ffill")
    )


def _bis_countries(cells: pd.DataFrame) -> set[str]:
    return set(cells["entity"][(cells["series"] == _BANK_CREDIT) & (cells["source"] == BIS)])


def _with_credit(cells: pd.DataFrame, countries: Collection[str]) -> pd.DataFrame:
    """A period without credit gets no row: the other series alone would pass for an outlook."""
    has_credit = (cells["series"] == _BANK_CREDIT) & cells["entity"].isin(countries)
    return cells.merge(cells.loc[has_credit, ["entity", "period"]])


def _stale(cells: pd.DataFrame) -> list[str]:
    """A note on each publisher whose file is over a year older than the others."""
    ends = cells.groupby("source")["period"].max().drop(JST, errors="ignore")
    return [
        f"The {source}'s figures end in {end}, and others in {ends.max()}. "
        "`ewnn data fetch=world` downloads newer files."
        for source, end in ends.items()
        if end < ends.max() - 1
    ]


def _with_crises(
    panel: Panel, history: Panel | None, listed: CrisisList, added: Sequence[str] = ()
) -> Panel:
    """JST's crises before 1970, and the list's since. The panel gets its countries' names too."""
    events, coverage, title = listed.events, listed.coverage, panel.source.title
    lists = f"of {listed.title} up to {panel.frequency.label(coverage['end'].max())}"
    if history is not None:
        year, old = int(panel.frequency), history.events[history.events["start"] < SINCE]
        old = old.assign(
            entity=history.entities[old["entity"].to_numpy()],
            start=old["start"] * year + year // 2,
            end=(old["end"] + 1) * year - 1,
        )
        span = {"entity": history.entities, "start": history.first * year, "end": SINCE * year - 1}
        events, coverage = pd.concat([old, events]), pd.concat([pd.DataFrame(span), coverage])
        title += f", with JST release 6 before {SINCE}"
        lists = f"of JST before {SINCE}, and {lists}"
    names = np.array(country_names(panel.entities), dtype=object)
    note = f"Crises are those {lists}."
    if len(outside := names[~np.isin(panel.entities, [*listed.coverage["entity"], *added])]):
        note += f" That list leaves out {listing(outside, 4)}, whose outcomes stay unknown."
    listed = without(replace(listed, events=events, coverage=coverage), added)
    return listed.applied(replace(panel, names=names), note).with_source(title=title)
