"""Events from a list of dates, whose names for entities may differ from the panel's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.downloads.files import checksums
from ewnn.data.events.columns import NEARLY_ALL
from ewnn.data.events.kinds import EventRules, followed
from ewnn.data.panel import Panel, country_codes, match_entities
from ewnn.errors import EwnnError, listing, renaming, under
from ewnn.settings import OneOf, Settings
from ewnn.tables import is_missing, parse_identifiers, split_codes
from ewnn.tables.formats.files import Data
from ewnn.tables.layouts.across import period_columns
from ewnn.tables.layouts.framing import Contents, read_contents
from ewnn.tables.layouts.labels import refuse_unlabelled, with_whole_labels
from ewnn.tables.layouts.roles import (
    BANK_CODES,
    ENTITY_WORDS,
    TIME_WORDS,
    Roles,
    count_distinct,
    holds_times,
    named_like,
)
from ewnn.tables.layouts.rows import rows_where
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import bad_cell, fold, holds, spelling_of, text_of
from ewnn.tables.values.countries import is_aggregate, iso3
from ewnn.tables.values.dates import Times, looks_like_time
from ewnn.tables.values.numbers import are_flags, parse_flags

KEY = "data.events"

_READING = ("sheet", "header", "rows", "encoding")
_OWN_KEYS = (*_READING, "fill_down", "where", "dates", "entity", "start", "end", "kind")
_NAMES = {name: f"{KEY}.{name}" for name in _OWN_KEYS}
_FOOTNOTE_MARK = re.compile(r"( \d+/|\*+)+$")
_ONGOING = ("ongoing", "continuing", "present", "open")
_START = re.compile(r"start|begin|onset|from$|(fail|clos)\w*date|dateof(fail|clos|revoc)")
_END = re.compile(r"^end|end(date|year|period|quarter)?$|^to$|^until")
_MANY = 0.25  # of the events, or of the countries: too many to be unmatched by chance
_SOON = 5  # years after the panel in which an event may lie within a row's horizon


class Listed(NamedTuple):
    """What a list says, in its own spelling."""

    title: str
    notes: list[str]
    column: str  # that names the entities
    entities: list[str]  # with or without an event
    events: pd.DataFrame  # entity, start, end and perhaps kind


@dataclass(frozen=True, eq=False)
class EventList(Settings):
    """The `data.events.*` settings."""

    path: Data | None = None
    sheet: str | int | None = None
    entity: str | None = None
    start: str | None = None
    end: str | None = None
    kind: str | None = None  # a column that tells kinds of event apart
    where: Mapping[str, Any] | None = None
    dates: str | None = None
    header: int | None = None
    rows: Any = None
    fill_down: Any = None
    encoding: str | None = None
    first: Any = None  # the span that the list speaks for; by default the panel's
    last: Any = None
    unlisted: Annotated[str | None, OneOf(("tranquil", "unknown"))] = None  # entities not named
    unmatched: Annotated[str | None, OneOf(("refuse", "ignore"))] = None  # not in the panel
    section = "data.events"

    def applied(
        self,
        panel: Panel,
        present: pd.DataFrame,
        rules: EventRules | None = None,
        needed: bool = True,
    ) -> Panel:
        """The panel with these events. `present` has each entity's first and last period.

        Unless the events are `needed` to learn from, a doubt about the list's span only warns.
        """
        label = panel.frequency.label
        first, last = self._span(panel)
        listed = self.read(panel.frequency, last, panel)
        notes, title = listed.notes, listed.title
        known = _matched(listed, panel)
        cautions = self._on_strangers(listed, known, panel, first, last)
        own = listed.events.assign(entity=listed.events["entity"].map(known)).dropna()
        events, merged = (rules or EventRules()).applied(own, panel.frequency)
        cautions += (silence := self._on_silence(listed, panel.frequency, first, last))
        if silence and needed:
            raise EwnnError(" ".join(silence))
        later = events["start"][events["start"].between(last + 1, last + _SOON * panel.frequency)]
        later = later[later <= panel.frequency.today()]
        if self.last is None and len(later):
            if events["start"].between(panel.first + 1, last).any():
                notes.append(
                    f"Events soon after the panel's end, which no row warns of: {len(later):,}. If "
                    f"{title} is complete until then, set {KEY}.last={label(later.max())}."
                )
            else:
                notes.append(f"The events of {title} lie after the panel's end, {label(last)}.")
                last = int(later.max())
        notes.append(
            f"{title} gives {len(events):,} events, and is taken as complete from {label(first)} "
            f"to {label(last)} ({KEY}.first, {KEY}.last)."
        )
        notes += merged
        coverage = followed(panel, present, events, first, last)
        if len(absent := coverage["entity"][~coverage["entity"].isin(known.values())]):
            notes.append(self._note_on_unlisted(absent, panel, title))
            coverage = coverage.drop(absent.index) if self.unlisted == "unknown" else coverage
        if isinstance(self.path, str | Path):
            panel = panel.with_source(files=checksums(Path(self.path).expanduser()))
        panel = panel.with_events(events, coverage).with_notes(notes, cautions)
        reporting = panel.reporting()
        share = panel.cover(panel.events)[reporting].sum() / max(reporting.sum(), 1)
        if share > NEARLY_ALL and not (self.start and self.end):
            raise EwnnError(
                f"The events of {title} cover {share:.0%} of the rows, too many for events. Name "
                f"the columns that date them in {KEY}.start and {KEY}.end."
            )
        return panel

    def _span(self, panel: Panel) -> tuple[int, int]:
        """The periods that the list speaks for, none of which lies in the future."""
        frequency, label = panel.frequency, panel.frequency.label
        first, last, newest = panel.first, int(panel.periods[-1]), frequency.today() - 1
        if self.first is not None:
            first = frequency.bound(self.first, f"{KEY}.first")
        if self.last is not None:
            last, newest = frequency.bound(self.last, f"{KEY}.last", end=True), newest + 1
        if first > last:
            raise EwnnError(f"{KEY}.first, {label(first)}, lies after its last, {label(last)}.")
        return first, min(last, max(newest, first))

    def _on_strangers(
        self, listed: Listed, known: dict[str, str], panel: Panel, first: int, last: int
    ) -> list[str]:
        """Name the events that match no entity. They may be those of one that looks tranquil."""
        events, title, cautions = listed.events, listed.title, []
        if strangers := [name for name in listed.entities if name not in known]:
            listed.notes.append(f"In {title} but not in the panel: {listing(strangers)}.")
        if self.unmatched == "ignore":
            return []
        events = events[(events["end"] >= first) & (events["start"] <= last)]
        lost = events[~events["entity"].isin(known)]
        if panel.source.noun == "country":
            pairs = zip(panel.entities, country_codes(panel), strict=True)
            matched = set(known.values())
            obscure = [e for e, code in pairs if not (code or e in matched or is_aggregate(e))]
            if len(obscure) <= max(1, _MANY * len(panel.entities)):
                # The panel's countries are known, so a known one that matches none is absent.
                lost = lost[np.array([code is None for code in iso3(lost["entity"])], dtype=bool)]
                if obscure and self.unlisted is None:
                    cautions.append(
                        f"Neither known as a country nor named in {title}, so taken as tranquil: "
                        f"{listing(obscure)}. Give a country its English name or ISO code, and "
                        "delete the rows of a group of countries."
                    )
        if lost.empty:
            return cautions
        named = lost["entity"] + " in " + panel.frequency.labels(lost["start"]).astype(str)
        problem = (
            f"{title} has {len(events):,} events in the panel's {panel.frequency.unit}s, and no "
            f"entity matches {len(lost):,} of them: {listing(named, 5)}. If the panel has these "
            "entities, they pass for tranquil: give both files the same names or codes. If it "
            f"does not cover them, set {KEY}.unmatched=ignore."
        )
        if len(lost) > max(1, _MANY * len(events)):
            raise EwnnError(problem)
        return [*cautions, problem]

    def _on_silence(self, listed: Listed, frequency: Frequency, first: int, last: int) -> list[str]:
        """Say where the list is silent at either end for longer than between any two events."""
        starts, label = np.sort(listed.events["start"].to_numpy()), frequency.label
        if not len(starts):
            return []
        years = 3 if len(starts) >= 20 else 10
        usual = max(np.diff(starts).max(initial=0), years * frequency)
        cautions = []
        if self.first is None and min(starts[0], last) - first > usual:
            cautions.append(
                f"The first event of {listed.title} is in {label(starts[0])}, yet all from "
                f"{label(first)} would count as tranquil. Set {KEY}.first to the first period "
                "that the list covers."
            )
        if self.last is None and last - max(starts[-1], first) > usual:
            cautions.append(
                f"The last event of {listed.title} starts in {label(starts[-1])}, yet all to "
                f"{label(last)} would count as tranquil. Set {KEY}.last to the last period that "
                "the list covers."
            )
        return cautions

    def _note_on_unlisted(self, absent: pd.Series, panel: Panel, title: str) -> str:
        key, of_countries = f"{KEY}.unlisted", panel.source.noun == "country"
        # A European list says nothing of America, whereas a list of failures speaks for all banks.
        if self.unlisted is None and of_countries and 3 * len(absent) > len(panel.entities):
            raise EwnnError(
                f"{title} does not name {listing(absent)}. Set {key}=tranquil if these had no "
                f"event, or {key}=unknown if the list does not cover them."
            )
        meaning = "left unlabelled" if self.unlisted == "unknown" else "taken to have no event"
        return f"Not in {title}, so {meaning} ({key}): {listing(absent, 8 if of_countries else 3)}."

    @renaming(_NAMES)
    def read(self, frequency: Frequency, last: int | None, panel: Panel | None = None) -> Listed:
        """Ongoing events end at `last`. The `panel` helps to choose among columns of entities."""
        if self.path is None:
            raise EwnnError(f"A list of events needs {KEY}.path=FILE.")
        keys = {key: getattr(self, key) for key in _READING}
        title = "The list of events" if isinstance(self.path, pd.DataFrame) else None
        contents = read_contents(self.path, title=title, **keys)
        contents = with_whole_labels(contents, self.fill_down or [])
        table, title, roles = contents.table, contents.title, self._columns(contents, panel)
        notes = [f"{title}: {under(note, _NAMES)}" for note in contents.notes]
        notes += [under(note, _NAMES) for note in roles.notes]
        found = {role: names[0] for role, names in roles.found.items()}
        entity, start, end = found["entity"], found["start"], found.get("end")
        names = _names(table[entity])
        listed = sorted(set(parse_identifiers(names[names != ""], title)))
        rows = pd.DataFrame({"entity": names, "start": table[start].map(_dates)})
        rows["end"] = "" if end is None else table[end].map(_dates)
        rows = rows.loc[rows_where(table, self.where or {}, title).index]
        if not self.where and end is None:
            _refuse_dummies(table, entity, start, title)
        rows = _one_event_a_row(rows[~is_missing(rows["start"])], self.dates == "fiscal")
        ongoing = rows["end"].str.lower().isin(_ONGOING).to_numpy()
        # Read as one column, since either may show whether the day or the month comes first.
        both = pd.concat([rows["start"], rows["end"].mask(ongoing, "")])
        place = f"{title}, column {' or '.join(repr(name) for name in (start, end) if name)}"
        times = Times(both, place, frequency, self.dates, listed=True)
        starts = times.periods(frequency)[: len(rows)]
        ends = times.periods(frequency, end=True)[len(rows) :]
        if (backward := (ends >= 0) & (ends < starts)).any():
            where = f"{title}, column {end or start!r}"
            raise bad_cell(rows["end"], backward, where, "lies before the event's start.")
        if times.coarser_than(frequency):
            notes.append(
                f"{title} dates events less finely than by {frequency.unit}: each starts in the "
                f"first {frequency.unit} of its date."
            )
        ends = np.maximum(starts, np.where(ongoing, -1 if last is None else last, ends))
        rows = rows.assign(start=starts, end=ends)
        if panel is not None:
            outside = (ends < panel.first) | (starts > max(last or 0, panel.periods[-1]))
            if (idle := outside & (rows["entity"] == "").to_numpy()).any():
                notes.append(
                    f"Events of {title} that name no entity and lie outside the panel's "
                    f"{frequency.unit}s: {idle.sum():,}."
                )
                rows = rows[~idle]
        usual = {spelling_of(name): name for name in listed}
        where, cells = f"{title}, column {entity!r}", rows["entity"].rename(entity)
        cells = cells.set_axis(cells.index.astype(int))
        refuse_unlabelled(cells, (cells == "").to_numpy(), where, "names no entity", cut=False)
        named = parse_identifiers(cells, where)
        events = rows.assign(entity=[usual[spelling_of(name)] for name in named])
        if "kind" in found:
            events["kind"] = table[found["kind"]].map(_unmarked)[rows.index].to_numpy()
        return Listed(title, notes, entity, listed, events.reset_index(drop=True))

    def _columns(self, contents: Contents, panel: Panel | None) -> Roles:
        table = contents.table
        given = {"entity": self.entity, "start": self.start, "end": self.end, "kind": self.kind}
        roles = Roles(given, contents.title)
        for role in given:
            roles.named(table, role)
        others = [name for name in roles.free(table) if holds(table[name], bool).any()]
        dated = [name for name in others if _START.search(fold(name)) or _has_dates(table[name])]
        ends = [name for name in others if _END.search(fold(name))]
        starts = [name for name in dated if name not in ends]
        if "entity" not in roles.found:
            keys = _entity_columns(table, others, [*dated, *ends], panel)
            roles.guess(table, "entity", keys, "each event's entity")
        if "start" not in roles.found:
            starts = roles.free(starts)
            likely = [name for name in starts if _START.search(fold(name))] or starts
            roles.guess(table, "start", likely, "each event's start")
        if "end" not in roles.found and ends:
            roles.guess(table, "end", ends, "each event's end")
        return roles


def read_events(
    path: Data, frequency: Frequency, *, last: int | None = None, **settings: Any
) -> pd.DataFrame:
    """Entity as the list spells it, and start and end as periods. Ongoing events end at `last`."""
    return EventList(path, **settings).read(frequency, last).events


def _matched(listed: Listed, panel: Panel) -> dict[str, str]:
    """The panel's entity for each listed name: by identifier, by name, or as a country."""
    known, title = match_entities(listed.entities, panel, listed.column), listed.title
    if not known:
        raise EwnnError(
            f"No entity of {title} ({listing(listed.entities, 3)}) is in {panel.source.title} "
            f"({listing(panel.entities, 3)}). Check {KEY}.entity."
        )
    if panel.source.noun == "country":  # a misspelt country would pass as one without crises
        names = panel.entities if panel.names is None else panel.names
        free = [n for n, e in zip(names, panel.entities, strict=True) if e not in known.values()]
        for name in sorted(set(listed.entities) - known.keys()):
            near = get_close_matches(name, free, 1, 0.8)
            if near and not name.isdigit() and iso3([name]) == [None]:
                raise EwnnError(f"{title} names {name!r}. If that is {near[0]!r}, correct it.")
    return known


def refuse_as_panel(contents: Contents) -> None:
    """Stop where a table's only dates are starts that few entities share, as in a list."""
    table = contents.table
    if named_like(table, TIME_WORDS) or period_columns(table):
        return
    entities = max((count_distinct(table[n]) for n in named_like(table, ENTITY_WORDS)), default=0)
    starts = [name for name in table if _START.search(fold(name)) and _has_dates(table[name])]
    if starts and 4 * len(table) < entities * count_distinct(table[starts[0]]):
        raise EwnnError(
            f"{contents.title} looks like a list of events, dated by {starts[0]!r}. Give it as "
            f"{KEY}.path, beside a panel in data.path. If it is a panel, set data.time."
        )


def _entity_columns(
    table: pd.DataFrame, columns: list[str], dated: list[str], panel: Panel | None
) -> list[str]:
    """Of several, the one that finds the panel's entities; a column of its own name goes first."""
    named = named_like(columns, ENTITY_WORDS)
    undated = [name for name in columns if name not in (*dated, *named)]
    if panel is not None:
        own = {fold(name) for name in panel.aliases}
        # Another column of numbers might match more banks by chance.
        codes = [name for name in named_like(named, [BANK_CODES]) if fold(name) in own]
        if codes:
            return codes[:1]
        # Under another header, numbers may be anything.
        wordy = [name for name in undated if not holds(table[name], str.isdigit).any()]
        likely = [n for n in columns if fold(n) in own] + named + wordy
        matched = {}
        for name in dict.fromkeys(likely if len(set(likely)) > 1 else []):
            names = _names(table[name])
            found = match_entities([n for n in names.unique() if len(n) < 100], panel, name)
            matched[name] = int(names.isin(found).sum())
            if matched[name] and panel.source.noun != "country":
                return [name]
            if matched[name] == len(table):
                break
        if any(matched.values()):
            return [max(matched, key=matched.__getitem__)]
    return named[:1] or undated


def _refuse_dummies(table: pd.DataFrame, entity: str, start: str, title: str) -> None:
    """In a row for every entity and period, only those with a 1 are events."""
    periods = count_distinct(table[start])
    if periods <= 4 or len(table) < 0.9 * count_distinct(table[entity]) * periods:
        return
    for name, cells in table.drop(columns=[entity, start]).items():
        if are_flags(cells) and count_distinct(cells) > 1:
            one = text_of(cells.iloc[np.nanargmax(parse_flags(cells, title))])
            raise EwnnError(
                f"{title} has a row for every entity and period, not one for each event. Pick "
                f"the rows of events, as in {KEY}.where.{fold(name)}={one}."
            )


def _unmarked(cell: Any) -> str:
    return _FOOTNOTE_MARK.sub("", text_of(cell))


def _names(cells: pd.Series) -> pd.Series:
    return split_codes(cells.astype(object).map(_unmarked))[0].astype(object)


def _dates(cell: Any) -> str:
    """A cell's lines, parted by semicolons, unless they make one date."""
    if not isinstance(cell, str) or looks_like_time(_unmarked(cell)):
        return _unmarked(cell)
    lines = re.sub(r"([-–])\s*\n", r"\1", cell).splitlines()
    return "; ".join(filter(None, (_unmarked(line).rstrip(",;") for line in lines)))


def _has_dates(cells: pd.Series) -> bool:
    return holds_times(cells.astype(object).map(lambda cell: _span(_parts(_dates(cell))[0])[0]))


def _parts(text: str) -> list[str]:
    """`1980, 1989` lists two events, but `Sep 30, 2007` only one."""
    if looks_like_time(text):
        return [text]
    parts = re.split(r" ?; ?" if ";" in text else r" ?, ?| and ", text)
    return [_unmarked(part) for part in parts]


def _span(text: str) -> tuple[str, str]:
    """`1991-1994` and `1997-98` hold an end too, whereas `2007-09` is a month."""
    for sign in re.finditer(r" to | ?[-–—/] ?", text, re.IGNORECASE):
        start, end = text[: sign.start()], text[sign.end() :]
        if re.fullmatch(r"\d{4}", start) and re.fullmatch(r"\d\d", end):
            if 1 <= int(end) <= 12:
                break
            year = int(start[:2] + end)
            return start, str(year if year >= int(start) else year + 100)
        if _is_whole_date(start) and (end.lower() in _ONGOING or _is_whole_date(end)):
            return start, end
    return text, ""


def _is_whole_date(text: str) -> bool:
    return bool(re.search(r"\d{4}", text)) and looks_like_time(text)


def _one_event_a_row(rows: pd.DataFrame, fiscal: bool) -> pd.DataFrame:
    """Several starts in a cell take the ends in the cell beside it, if there are as many."""
    found = []
    for row, entity, start, end in rows.itertuples():
        starts, ends = _parts(start), _parts(end)
        if len(ends) != len(starts):
            ends = [end] if len(starts) == 1 else [""] * len(starts)
        for part, stop in zip(starts, ends, strict=True):
            begins, ends_within = (part, "") if fiscal else _span(part)
            found.append((row, entity, begins, ends_within or stop))
    return pd.DataFrame(found, columns=["row", *rows], dtype=object).set_index("row")
