"""The table of an event list: its columns, and the dates in its cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.matching import match_entities
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError, Message, under
from ewnn.tables.formats.files import Data
from ewnn.tables.layouts.across import period_columns
from ewnn.tables.layouts.framing import Contents, read_contents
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
from ewnn.tables.values.cells import (
    bad_cell,
    fold,
    holds,
    is_missing,
    parse_identifiers,
    spelling_of,
    split_codes,
    text_of,
)
from ewnn.tables.values.dates import Times, looks_like_time
from ewnn.tables.values.numbers import are_flags, parse_flags

KEY = "data.events"

_OWN_KEYS = ("sheet", "header", "encoding", "where", "dates", "entity", "start", "end", "kind")
_NAMES = {name: f"{KEY}.{name}" for name in _OWN_KEYS}
_FOOTNOTE_MARK = re.compile(r"( \d+/|\*+)+$")
_ONGOING = ("ongoing", "continuing", "present", "open")
_START = re.compile(r"start|begin|onset|from$|(fail|clos)\w*date|dateof(fail|clos|revoc)")
_END = re.compile(r"^end|end(date|year|period|quarter)?$|^to$|^until")


class Listed(NamedTuple):
    """What a list says, in its own spelling."""

    title: str
    notes: list[str]
    column: str  # that names the entities
    entities: list[str]  # with or without an event
    events: pd.DataFrame  # entity, start, end and perhaps kind


@dataclass(frozen=True, eq=False)
class ListLayout:
    """The `data.events.*` keys that say how a list is laid out."""

    path: Data | None = None
    sheet: str | int | None = None
    entity: str | None = None
    start: str | None = None
    end: str | None = None
    kind: str | None = None  # a column that tells kinds of event apart
    where: Mapping[str, Any] | None = None
    dates: str | None = None
    header: int | None = None
    encoding: str | None = None

    def read(self, frequency: Frequency, last: int | None, panel: Panel | None = None) -> Listed:
        """Ongoing events end at `last`. The `panel` helps to choose among columns of entities."""
        try:
            listed = self._read(frequency, last, panel)
        except EwnnError as error:
            raise error.under(_NAMES) from None
        return listed._replace(notes=[under(note, _NAMES) for note in listed.notes])

    def _read(self, frequency: Frequency, last: int | None, panel: Panel | None) -> Listed:
        contents = self._contents()
        table, title, notes = contents.table, contents.title, contents.notes
        found = {role: names[0] for role, names in self._columns(contents, panel).found.items()}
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
        named = parse_identifiers(rows["entity"], f"{title}, column {entity!r}")
        events = rows.assign(entity=[usual[spelling_of(name)] for name in named])
        if "kind" in found:
            events["kind"] = table[found["kind"]].map(_unmarked)[rows.index].to_numpy()
        return Listed(title, notes, entity, listed, events.reset_index(drop=True))

    def _contents(self) -> Contents:
        if self.path is None:
            raise EwnnError(f"A list of events needs {KEY}.path=FILE.")
        title = "The list of events" if isinstance(self.path, pd.DataFrame) else None
        contents = read_contents(
            self.path, sheet=self.sheet, header=self.header, encoding=self.encoding, title=title
        )
        notes = [Message("{title}: {note}", title=contents.title, note=n) for n in contents.notes]
        return replace(contents, notes=[*notes])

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
        contents.notes.extend(roles.notes)
        return roles


def refuse_as_panel(contents: Contents) -> None:
    """Stop where a table's only dates are starts that few entities share, as in a list."""
    table = contents.table
    if named_like(table, TIME_WORDS) or period_columns(table):
        return
    entities = max(
        (count_distinct(table[name]) for name in named_like(table, ENTITY_WORDS)), default=0
    )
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
            found = match_entities(
                [text for text in names.unique() if len(text) < 100], panel, name
            )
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
    if (
        len(table) >= 0.9 * count_distinct(table[entity]) * count_distinct(table[start])
        and count_distinct(table[start]) > 4
    ):
        for name in table.columns.drop([entity, start]):
            if are_flags(table[name]) and count_distinct(table[name]) > 1:
                one = text_of(table[name].iloc[np.nanargmax(parse_flags(table[name], title))])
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
    lines = (
        _unmarked(line).rstrip(",;") for line in re.sub(r"([-–])\s*\n", r"\1", cell).splitlines()
    )
    return "; ".join(filter(None, lines))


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
    splits = (
        (text[: sign.start()], text[sign.end() :])
        for sign in re.finditer(r" to | ?[-–—/] ?", text, re.IGNORECASE)
    )
    for start, end in splits:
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
