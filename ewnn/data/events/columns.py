"""Events from columns of 0 and 1, or of words, in a user's table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.events.kinds import EventRules, followed, spells
from ewnn.data.panel import Panel
from ewnn.data.records import Column, ConflictError, Records
from ewnn.errors import Doubt, EwnnError, check_choice, listing, suggest
from ewnn.settings import as_list
from ewnn.tables.layouts.roles import Roles, named_like
from ewnn.tables.values.cells import MISSING, distinct, fold, holds, is_missing, text_of, typed
from ewnn.tables.values.numbers import Floats, are_flags, parse_flags

Dummies = Mapping[str, Floats]  # kind of event -> 1, 0 or NaN for each record

_EVENT = re.compile(r"cris[ie]|krise|kriisi|event|fail|distress|default|onset")
_TARGET = ("label|target|y",)  # these often head other things
NEARLY_ALL = 0.75  # of the rows: more cannot be in an event unless a setting says so


class NoEventsError(EwnnError):
    """No column clearly dates the events, and none was named."""


@dataclass(frozen=True)
class EventColumns:
    """The settings `data.event_values` and `data.event_at`, and the events that they give."""

    values: Any = None
    at: str | None = None

    def __post_init__(self) -> None:
        check_choice("data.event_at", self.at or "flag", ("flag", "exit"))

    @property
    def words(self) -> list[str]:
        """What marks an event, if it is not 1 or yes."""
        return [_word(word) for word in as_list(self.values) if word is not None]

    def read(self, records: Records, roles: Roles, needed: bool, notes: list[str]) -> Dummies:
        """Each column of events. Unless they are `needed`, it may be absent or a placeholder."""
        try:
            if roles.given["event"] is None:
                _guess(records, roles, needed, self.words)
            names = roles.found.get("event", [])
            return {name: _dummy(records, name, self.at, self.words, notes) for name in names}
        except EwnnError as error:
            if needed or isinstance(error, ConflictError):
                raise
            # With its few bad cells the events would go too, and failed banks would be listed.
            for name in roles.found.get("event", []) if not self.words else ():
                cells = records.columns[name].cells
                if not are_flags(cells) and are_flags(cells[~is_missing(cells)].mode()):
                    raise
            if "event" in roles.found and not isinstance(error, NoEventsError):
                notes.append(f"Events were not read. {error}")
            return {}

    def applied(self, panel: Panel, records: Records, dummies: Dummies, rules: EventRules) -> Panel:
        """Each run of 1s is an event; or any 1 puts one just after its entity's last row."""
        if self.at != "exit":
            found = spells(records.entity, records.period, dummies)
            found["entity"] = panel.entities[found["entity"].to_numpy(int)]
            events, notes = rules.applied(found, panel.frequency, dummies)
            events["entity"] = pd.Index(panel.entities).get_indexer(events["entity"])
            return replace(panel, events=events).with_notes(notes)
        present = records.spans
        after = present.assign(start=present["end"] + 1, end=present["end"] + 1)
        flagged = {kind: np.bincount(records.entity, own == 1) > 0 for kind, own in dummies.items()}
        parts = pd.concat([after[own].assign(kind=kind) for kind, own in flagged.items()])
        events = rules.combined(parts, dummies)
        last = int(events["start"].to_numpy().max(initial=panel.periods[-1]))
        coverage = followed(panel, present, events, panel.first, last)[panel.recorded.any(axis=1)]
        note = f"Each of the {len(events):,} events is put just after its entity's last row."
        return panel.with_events(events, coverage).with_notes([note])


def _word(cell: Any) -> str:
    return re.sub(r"^(\d+)\.0+$", r"\1", text_of(cell))


def _guess(records: Records, roles: Roles, needed: bool, words: Sequence[str]) -> None:
    """Where events are not needed, a dummy without a telling name is likelier a feature."""
    table = {name: column.cells for name, column in records.columns.items()}
    taken = roles.named_in_settings(table, "entity", "time", "series", "value")
    names = [name for name in roles.free(table) if name not in taken]
    named = [name for name in names if _EVENT.search(fold(name)) or named_like([name], _TARGET)]
    if words:
        wanted = {word.casefold() for word in words}
        marked = [
            n for n in names if holds(table[n], lambda t: _word(t).casefold() in wanted).any()
        ]
        if not marked:
            raise NoEventsError(
                f"No column of {roles.title} holds {words[0]!r} (data.event_values). Check its "
                "spelling, or name the column in data.event to see its words."
            )
        candidates = [name for name in marked if name in named] or marked
    else:
        candidates = [name for name in named if are_flags(table[name])]
    if not candidates:  # one bad cell must get its own message
        candidates = [name for name in named if _EVENT.fullmatch(fold(name).removesuffix("s"))]
        targets = named_like(names, _TARGET)
        candidates += [n for n in targets if holds(table[n], {"0", "1"}.__contains__).mean() > 0.8]
    flags = []
    if not candidates:
        flags = [name for name in names if name in records.rows.series and are_flags(table[name])]
    if needed and flags:
        candidates = [n for n in flags if 0 < np.nanmean(parse_flags(table[n], "")) <= 0.25]
    try:
        roles.guess(flags, "event", candidates, "events, as 0 and 1")
    except EwnnError as error:
        raise NoEventsError(
            f"{error} For events in words, set data.event=COLUMN data.event_values=[WORD]. For a "
            "list of dates, set data.events.path=FILE. To define events by a rule, set "
            "data.event_when, as in 'capital < 8'."
        ) from None


def _from_words(column: Column, words: Sequence[str], notes: list[str]) -> Floats:
    """1 for one of the `words`, and 0 for any other. Without them, the cells must be flags."""
    where, (codes, texts) = column.where, distinct(column.cells)
    texts = [*map(_word, texts)]
    known = [text for text in texts if text.lower() not in MISSING]
    if not words:
        counts = dict(zip(texts, np.bincount(codes), strict=True))
        example = typed(min(known, key=counts.__getitem__, default=""))
        remedy = f"Correct it, or list what marks an event, as in data.event_values=[{example}]."
        return parse_flags(column.cells, where, remedy)
    wanted = {word.casefold() for word in words}
    calm = [*dict.fromkeys(text for text in known if text.casefold() not in wanted)]
    if absent := [word for word in words if word.casefold() not in map(str.casefold, texts)]:
        problem = (
            f"{where} never holds {absent[0]!r} (data.event_values). {suggest(absent[0], known)}"
        )
        if len(absent) == len(words):
            raise EwnnError(problem)
        notes.append(Doubt("{problem}", problem=problem))
    notes.append(f"{where}: {listing(map(repr, calm)) or 'nothing'} counts as no event.")
    flags = [1 if t.casefold() in wanted else np.nan if t.lower() in MISSING else 0 for t in texts]
    return np.array(flags, dtype=float)[codes]


def _dummy(
    records: Records, name: str, event_at: str | None, words: Sequence[str], notes: list[str]
) -> Floats:
    """1, 0 or NaN for each record."""
    column = records.columns[name]
    flags = _from_words(column, words, notes)
    dummy = records.values(column, flags, flags=True)
    if (dummy == 1).any() and np.isnan(dummy).any() and not (dummy == 0).any():
        notes.append(f"{name!r} marks only events, so its empty cells are taken as 0.")
        dummy = np.nan_to_num(dummy)
    ones, zeros = (np.bincount(records.entity, dummy == flag) for flag in (1, 0))
    lifelong = (ones > 1) & (zeros == 0)
    dated = event_at is None or (event_at == "exit" and (ones * zeros).any())
    if dated and (flags == 0).any() and (share := ones.sum() / (ones + zeros).sum()) > NEARLY_ALL:
        marked, calm = (
            ",".join(typed(_word(cell)) for cell in column.cells[flags == flag].unique()[:3])
            for flag in (1, 0)
        )
        raise NoEventsError(
            f"{share:.0%} of the rows are {marked} in {name!r}, too many for events. If the others "
            f"mark the events, set data.event_values=[{calm}]. If events do last that long, set "
            "data.event_at=flag; if the column marks who fails later, data.event_at=exit."
        )
    if event_at is None and lifelong.any():
        problem = f"{name!r} marks every row of {listing(records.entities[lifelong], 3)}, so "
        if lifelong.sum() > 0.75 * (ones > 0).sum():
            raise NoEventsError(
                f"{problem}it tells who has an event but not when. Set data.event_at=exit to put "
                "each event in the period after the entity's last row, or give the dates in "
                "data.events.path. If the events do last that long, set data.event_at=flag."
            )
        remedy = "Set it to 0 before the event, if you know the date."
        notes.append(f"{problem}no row warns of that event. {remedy}")
    return dummy


def any_event(dummies: Dummies, kinds: Any) -> Floats | None:
    """1 where any kind that counts is, 0 where none is, and else unknown."""
    chosen = as_list(kinds)
    counted = [dummy for name, dummy in dummies.items() if name in chosen] or [*dummies.values()]
    if not counted:
        return None
    return np.where((np.array(counted) == 1).any(axis=0), 1, np.max(counted, axis=0))
