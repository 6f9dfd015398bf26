"""`data.join`: series of other sources on a panel's rows, each as it was known at the time."""

import inspect
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn import errors
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Grid, LazyGrids, Panel, country_codes, match_entities
from ewnn.data.sources import fed, file
from ewnn.data.standing import calendar_of
from ewnn.data.transforms.basic import MAX_SPAN, Calendar, fill
from ewnn.errors import Doubt, EwnnError, Message, listing, suggest, under
from ewnn.settings import as_list
from ewnn.tables.layouts.entities import CountriesFound
from ewnn.tables.layouts.roles import VALUE_WORDS, named_like
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import fold, matches
from ewnn.tables.values.countries import iso3
from ewnn.tables.values.dates import FinerDataError

TOTALS = "totals"  # the panel's own series, summed over each country's entities

BY_COUNTRY = ("bis", "jst")
# The keys of data=file that say how a table is laid out.
READING = (
    *("sheet", "header", "rows", "fill_down", "encoding", "where", "time", "series", "value"),
    *("frequency", "dates", "decimal", "missing", "resample", "duplicates", "projections"),
)


@dataclass(frozen=True, kw_only=True)
class Join:
    """The keys of one entry of `data.join`."""

    path: str | Path | pd.DataFrame | None = None
    source: str | None = None  # instead of a file
    entity: str | None = None  # the file's column of entities,
    country: str | None = None  # or of countries; with neither, all entities share its series
    features: Sequence[str] | str | None = None  # None: those in `define`, or else every series
    define: Mapping[str, Any] | None = None  # formulas, worked out on the source's own calendar
    lag: int | None = None  # the panel's periods from a value's end until it is published
    fill: int = 0  # the panel's periods for which a value may stand in for an overdue one
    reading: Mapping[str, Any] = field(default_factory=dict)  # those of READING that are given

    def __post_init__(self) -> None:
        if (self.path is None) == (self.source is None):
            raise EwnnError("give either path, or source for a built-in one.")
        if self.source is not None:
            errors.check_choice("source", self.source, (TOTALS, "vix", "fed", *BY_COUNTRY))
            if self.entity or self.country or self.reading:
                given = next(iter(self.reading), "entity" if self.entity else "country")
                raise EwnnError(f"{given} describes a file, so it needs path instead of source.")
        if self.entity and self.country:
            raise EwnnError("give entity or country, not both.")
        if not isinstance(self.define or {}, Mapping):
            raise EwnnError("define maps names to formulas, as in {gdp_growth:'growth(gdp)'}.")
        if self.lag is not None:
            errors.check_whole("lag", self.lag, 0, MAX_SPAN)
        errors.check_whole("fill", self.fill, 0, MAX_SPAN)

    @classmethod
    def declared(cls, settings: Any) -> Self:
        """The entry that these settings describe."""
        if not isinstance(settings, Mapping):
            raise EwnnError.of("{data.join} is a section. Set its keys, as in {data.path}=FILE.")
        known = [*(item.name for item in fields(cls) if item.name != "reading"), *READING]
        if unknown := [name for name in settings if name not in known]:
            name, hint = unknown[0], suggest(unknown[0], known)
            raise EwnnError.of("There is no key {data.join}.{name}. {hint}", name=name, hint=hint)
        own = {name: value for name, value in settings.items() if name not in READING}
        return cls(**own, reading={name: settings[name] for name in READING if name in settings})

    @property
    def names(self) -> list[str]:
        """The series that it adds, where the settings tell."""
        chosen = self.features or list(self.define or ())
        return [*map(str, as_list(chosen))]


def joined(
    panel: Panel,
    join: Mapping[str, Any] | None,
    feature_set: FeatureSet | None = None,
    *,
    every: bool = False,
) -> Panel:
    """The panel with the series of each entry of `join`.

    `feature_set` will delay all series by its own lag, so joined ones are placed to come out at
    theirs. An entry that names its series is not read if no feature uses them, unless `every`.
    """
    if not isinstance(join or {}, Mapping):
        raise EwnnError("data.join maps names to settings, as in data.join.macro.path=macro.csv.")
    result = panel
    for name, settings in (join or {}).items():
        if settings is None:
            continue
        key, entry = f"data.join.{name}", None
        try:
            entry = Join.declared(settings)
            is_used = feature_set is None or any(map(feature_set.needs, entry.names))
            if every or is_used or not entry.names:
                result = _join(result, panel, entry, key, feature_set, every)
        except EwnnError as error:
            own = error.under(_own_names(key, bool(entry and entry.country)))
            # A message that names none of the entry's settings is told which entry it is about.
            raise (type(own)(f"{key}: {own}") if own.args == error.args else own) from None
    return result


def on_own_calendar(
    panel: Panel, entry: Join, name: str, used: FeatureSet, mirror: str | None = None
) -> tuple[Panel, NDArray[np.intp]]:
    """An entry's series with their whole history, and the line that each entity takes (or -1).

    `used` says which names are wanted, and `mirror` is where the Federal Reserve's files are.
    """
    key = f"data.join.{name}"
    if entry.names:
        used = FeatureSet.declared(entry.names, define=entry.define)
    with errors.renaming(_own_names(key, bool(entry.country))):
        if entry.source == "fed":
            fed.HISTORY.locate(mirror)
        other, line, _ = _matched(panel, entry, key, used)
        names = entry.names or list(other.series)
        return FeatureSet.declared(names, define=entry.define).apply(other), line


def _own_names(key: str, of_countries: bool = False) -> dict[str, str]:
    """The full names of an entry's settings, for the messages of the reader."""
    names = {name: f"{key}.{name}" for name in ("path", "entity", *READING)}
    return names | {"join": key} | ({"entity": f"{key}.country"} if of_countries else {})


def _join(
    panel: Panel, own: Panel, entry: Join, key: str, feature_set: FeatureSet | None, every: bool
) -> Panel:
    used = None if every else feature_set
    if entry.names:
        used = FeatureSet.declared(entry.names, define=entry.define)
    other, line, notes = _matched(own, entry, key, used)
    names = entry.names or list(other.series)
    unreadable = {} if entry.names else other.unreadable
    if clash := [name for name in names if name in panel.series]:
        raise EwnnError.of(
            "The data already have {names}. Choose other series in {data.join}.features, or "
            "give them new names in {data.join}.define.",
            names=listing(clash),
        )
    other = FeatureSet.declared(names, define=entry.define).apply(other)
    delay, stand_in = (feature_set.lag, feature_set.fill) if feature_set else (0, 0)
    published_by = panel.periods + delay - (delay if entry.lag is None else entry.lag)
    rows = _with_rows(own, stand_in) & (line >= 0)[:, None]
    known = {
        name: _as_of(grid, other, panel, published_by, entry.fill)
        for name, grid in other.series.items()
    }
    if not any((~np.isnan(grid)[line] & rows).any() for grid in known.values()):
        theirs, ours = (" to ".join(p.frequency.labels(p.periods[[0, -1]])) for p in (other, panel))
        template = "{title} ({theirs}) has no value for any row of the data ({ours}). "
        template += "Check its periods and {data.join}.lag."
        raise EwnnError.of(template, title=other.source.title, theirs=theirs, ours=ours)
    doubts = [note for note in notes if isinstance(note, Doubt)]

    def grid(name: str) -> Grid:
        """A country's values are repeated for each of its banks only while they are needed."""
        return np.where(rows, known[name][line], np.nan) if name in known else panel.series[name]

    series, notes = LazyGrids([*panel.series, *known], grid), [n for n in notes if n not in doubts]
    result = replace(panel, series=series, unreadable={**unreadable, **panel.unreadable})
    return result.with_source(files=other.source.files).with_notes(notes, doubts)


def _matched(
    panel: Panel, entry: Join, key: str, used: FeatureSet | None
) -> tuple[Panel, NDArray[np.intp], list[str]]:
    """The other source, the line of it that each entity takes (or -1), and notes on that."""
    everyone = np.zeros(len(panel.entities), dtype=np.intp)
    if entry.source == TOTALS:
        if panel.countries is None:
            return _totals(panel, everyone, ["all"]), everyone, []
        line, countries = pd.factorize(panel.countries, sort=True)
        return _totals(panel, line, list(countries)), line, []

    other = _built_in(entry, used) if entry.source else _read_file(entry, key, panel, used)
    title, notes = other.source.title, list(other.source.notes) if entry.source is None else []
    if (panel.frequency is Frequency.NUMBERED) != (other.frequency is Frequency.NUMBERED):
        raise EwnnError("numbered periods cannot be matched with those of a calendar.")
    by_country = bool(entry.country) or entry.source in BY_COUNTRY
    if entry.entity in (None, "none") and not by_country:
        if len(other.entities) > 1:
            by_country = other.source.noun == "country"
        elif not (by_country := _is_one_of_ours(panel, other, entry)):
            if len(panel.entities) > 1:
                notes.append(_note_on_sharing(panel, other, entry, key))
            return other, everyone, notes
        if not by_country and not other.source.noun == panel.source.noun == "bank":
            template = "{title} has series for {names}. Name their column in {data.join}.country "
            template += "or {data.join}.entity."
            raise EwnnError.of(template, title=title, names=listing(other.entities, 3))
    ours = panel.countries if by_country and panel.countries is not None else panel.entities
    line = pd.Index(other.entities).get_indexer(pd.Index(ours))
    if (line < 0).any():
        line = (_country_lines if by_country else _entity_lines)(panel, other, line)
    absent = pd.unique(ours[line < 0])
    if (line < 0).all():
        remedy = "Name the countries in data.country." if by_country else "Check {data.entity}."
        if by_country and (panel.countries is not None or panel.source.noun == "country"):
            remedy = "Leave this join out." if entry.source else "Check {data.join}.country."
        template = "{title} has {theirs}, but the data have {ours}. " + remedy
        theirs = listing(other.entities, 3)
        raise EwnnError.of(template, title=title, theirs=theirs, ours=listing(absent, 3))
    note = f"{key}: {title} has nothing for {listing(absent, 5)}."
    if by_country and len(other.entities) == 1:
        note += f" To give its series to all, set {key}.entity=none."
    return other, line, [*notes, note] if len(absent) else notes


def _is_one_of_ours(panel: Panel, other: Panel, entry: Join) -> bool:
    """Whether a file names its only country, and that is one among several in the panel."""
    if entry.source or entry.entity == "none" or not other.aliases:
        return False
    if panel.countries is None and panel.source.noun != "country":
        return False
    ours = country_codes(panel) if panel.countries is None else iso3(panel.countries)
    names = panel.entities if panel.countries is None else panel.countries
    theirs = {other.entities[0], *filter(None, country_codes(other))}
    return len({*names}) > 1 and bool(theirs & {*ours, *names})


def _note_on_sharing(panel: Panel, other: Panel, entry: Join, key: str) -> str:
    """Banks share their economy's series, but for countries a file of one may be a slip."""
    owner = other.entities[0] if other.aliases else other.source.title
    note = "{key}: the series of {owner} serve every entity."
    suspect = panel.source.noun == "country" or owner in panel.entities
    if entry.source or entry.entity == "none" or not suspect:
        return Message(note, key=key, owner=owner)
    return Doubt(note + " If that is meant, set {key}.entity=none.", key=key, owner=owner)


def _country_lines(panel: Panel, other: Panel, exact: NDArray[np.intp]) -> NDArray[np.intp]:
    ours = country_codes(panel) if panel.countries is None else iso3(panel.countries)
    theirs = pd.Index(country_codes(other), dtype=object)
    wanted = {code for code, line in zip(ours, exact, strict=True) if code and line < 0}
    if (twice := theirs.duplicated(keep=False) & theirs.isin(wanted)).any():
        spellings = listing(other.entities[twice])
        raise EwnnError(f"{other.source.title} spells one country in two ways: {spellings}.")
    lines = {code: line for line, code in enumerate(theirs) if code}
    return np.where(exact >= 0, exact, [lines.get(code, -1) for code in ours])


def _entity_lines(panel: Panel, other: Panel, exact: NDArray[np.intp]) -> NDArray[np.intp]:
    header = next(iter(other.aliases), "")
    known = match_entities(list(other.entities), panel, header)
    lines = {known[name]: line for line, name in enumerate(other.entities) if name in known}
    return np.array([lines.get(entity, -1) for entity in panel.entities]) if lines else exact


def _built_in(entry: Join, used: FeatureSet | None) -> Panel:
    load = import_module(f"ewnn.data.sources.{entry.source}").load
    keys: dict[str, Any] = {"need_events": False}
    if used and entry.names:
        keys["uses"] = used.needs
    takes = inspect.signature(load).parameters
    return load(**{name: value for name, value in keys.items() if name in takes})


def _totals(panel: Panel, line: NDArray[np.intp], groups: Sequence[str]) -> Panel:
    calendar = calendar_of(panel)

    def total(name: str) -> Grid:
        grid = pd.DataFrame(calendar.completed(panel.series[name]), copy=False)
        return grid.groupby(line).sum(min_count=1).to_numpy()

    return Panel(
        frequency=panel.frequency,
        entities=np.array(groups, dtype=object),
        first=panel.first,
        series=LazyGrids(panel.series, total),
        recorded=np.zeros((len(groups), len(panel.periods)), dtype=bool),
        events=panel.events.head(0),
        source=replace(panel.source, notes=()),
    )


def _with_rows(panel: Panel, stand_in: int) -> NDArray[np.bool_]:
    """The cells for which an entity has figures of its own: a join must not create rows."""
    present = panel.reporting()
    if not stand_in:
        return present
    carried = fill(Calendar(panel.frequency, panel.first), np.where(present, 1.0, np.nan), stand_in)
    return (carried == 1) & (panel.periods <= panel.periods[panel.newest])


def _as_of(grid: Grid, other: Panel, panel: Panel, periods: NDArray[np.int64], grace: int) -> Grid:
    """For each of the panel's `periods`, the newest value whose own period had ended by then.

    A value stands until its successor is due, and for `grace` periods more.
    """
    ours, theirs = int(panel.frequency), int(other.frequency)
    ended = (periods + 1) * theirs // ours - 1 - other.first
    newest = np.maximum.accumulate(np.where(np.isnan(grid), -1, np.arange(grid.shape[1])), axis=1)
    column = np.where(ended >= 0, newest[:, np.clip(ended, 0, grid.shape[1] - 1)], -1)
    ends_in = ((column + other.first + 1) * ours - 1) // theirs
    fresh = (column >= 0) & (periods - ends_in < max(1, ours // theirs) + grace)
    return np.where(fresh, np.take_along_axis(grid, column, axis=1), np.nan)


def _read_file(entry: Join, key: str, panel: Panel, used: FeatureSet | None) -> Panel:
    """The entry's file. Days, weeks and what is to be resampled take the panel's frequency."""

    def load(entity: str | None) -> Panel:
        read = partial(file.load, entry.path, entity=entity, aggregates="keep", need_events=False)
        keys: dict[str, Any] = {**entry.reading, "uses": used and used.needs}
        with suppress(FinerDataError):
            other = read(**keys)
            too_fine = keys.get("resample") and other.frequency > panel.frequency
            if keys.get("frequency") or not too_fine:
                return other
        keys["frequency"] = panel.frequency.adjective
        return read(**keys)

    other = load(entry.entity or entry.country)
    if not (entry.entity or entry.country) and _are_shared(other, panel, used):
        other = load("none")
    series = other.series
    if len(series) == 1:
        ((own, grid),) = series.items()
        series = {_name_of_only(own, key.rpartition(".")[2], entry, panel, used): grid}
    of_countries = bool(entry.country) or (not entry.entity and other.source.noun == "country")
    doubts = [note for note in other.source.cautions if isinstance(note, Doubt)]
    notes = tuple(
        under(note, _own_names(key, of_countries and not isinstance(note, CountriesFound)))
        for note in (*other.source.notes, *doubts)
    )
    unreadable = {name: under(text, _own_names(key)) for name, text in other.unreadable.items()}
    return replace(other, series=series, unreadable=unreadable).with_source(notes=notes)


def _name_of_only(own: str, join: str, entry: Join, panel: Panel, used: FeatureSet | None) -> str:
    """A file's only series answers to its own name, to that of the join, and to `value`."""
    words = [] if used is None else _words(used)
    if used is not None and (own in used.names or fold(own) in map(fold, words)):
        return own
    for word in words:
        if named_like([word], VALUE_WORDS) and (entry.names or word not in panel.series):
            return word
    if fold(join) in map(fold, words) and (entry.names or not matches(join, panel.series)):
        return join
    return join if named_like([own], VALUE_WORDS) else own


def _words(feature_set: FeatureSet) -> list[str]:
    """The names in the features and in their formulas."""
    formulas = (item.formula or "" for item in feature_set.definitions.values())
    return re.findall(r"\w+", " ".join([*feature_set.names, *formulas]))


def _are_shared(other: Panel, panel: Panel, used: FeatureSet | None) -> bool:
    """Columns such as `rate_US` and `rate_DE` are series for all, if features name them so.

    So are `rate_ST` and `rate_LT`, unless the panel has São Tomé or Lithuania.
    """
    if not any(isinstance(note, CountriesFound) for note in other.source.notes):
        return False
    ours = country_codes(panel) if panel.countries is None else iso3(panel.countries)
    if not set(filter(None, ours)) & set(country_codes(other)):
        return True
    parts = {fold(part) for word in (_words(used) if used else []) for part in word.split("_")}
    return any(fold(entity) in parts for entity in other.entities)
