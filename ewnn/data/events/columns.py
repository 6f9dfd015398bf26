"""Events from columns of 0 and 1 in a user's table."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.events.kinds import EventRules, followed, spells
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError, listing
from ewnn.settings import as_list
from ewnn.tables.layouts.records import Records
from ewnn.tables.layouts.roles import Roles
from ewnn.tables.values.cells import fold
from ewnn.tables.values.numbers import Floats, are_flags, parse_flags

Dummies = Mapping[str, Floats]  # kind of event -> 1, 0 or NaN for each record

_EVENT = re.compile(r"cris[ie]|krise|kriisi|event|fail|distress|default|onset|^(label|target|y)$")


class NoEventsError(EwnnError):
    """No column clearly dates the events, and none was named."""


def guess_event(records: Records, roles: Roles, needed: bool) -> None:
    """Where events are not needed, a dummy without a telling name is likelier a feature."""
    table = {name: column.cells for name, column in records.columns.items()}
    names = roles.free(table)
    named = [name for name in names if _EVENT.search(fold(name))]
    candidates = [name for name in named if are_flags(table[name])]
    if not candidates:  # one bad cell must get its own message
        candidates = [name for name in named if _EVENT.fullmatch(fold(name).removesuffix("s"))]
    flags = []
    if not candidates:
        flags = [name for name in names if name in records.rows.series and are_flags(table[name])]
    if needed and flags:
        candidates = [n for n in flags if 0 < np.nanmean(parse_flags(table[n], "")) <= 0.25]
    try:
        roles.guess(flags, "event", candidates, "events, as 0 and 1")
    except EwnnError as error:
        raise NoEventsError(f"{error} For a list of dates, set data.events.path=FILE.") from None


def read_dummy(records: Records, name: str, event_at: str | None, notes: list[str]) -> Floats:
    """1, 0 or NaN for each record."""
    dummy = records.values(records.columns[name], parse_flags, flags=True)
    if (dummy == 1).any() and np.isnan(dummy).any() and not (dummy == 0).any():
        notes.append(f"{name!r} marks only events, so its empty cells are taken as 0.")
        dummy = np.nan_to_num(dummy)
    ones, zeros = (np.bincount(records.entity, dummy == flag) for flag in (1, 0))
    lifelong = (ones > 1) & (zeros == 0)
    if event_at is None and lifelong.sum() > 0.75 * (ones > 0).sum():
        raise NoEventsError(
            f"{name!r} marks every row of {listing(records.entities[lifelong], 3)}, so it tells "
            "who has an event but not when. Set data.event_at=exit to put each event in the "
            "period after the entity's last row, or give the dates in data.events.path. If the "
            "events do last that long, set data.event_at=flag."
        )
    if event_at is None and lifelong.any():
        notes.append(
            f"{name!r} marks every row of {listing(records.entities[lifelong], 3)}, so no row "
            "warns of that event. Set it to 0 before the event, if you know the date."
        )
    return dummy


def any_event(dummies: Dummies, kinds: Any) -> Floats | None:
    """1 where any kind that counts is, 0 where none is, and else unknown."""
    chosen = as_list(kinds)
    counted = [dummy for name, dummy in dummies.items() if name in chosen] or [*dummies.values()]
    if not counted:
        return None
    return np.where((np.array(counted) == 1).any(axis=0), 1, np.max(counted, axis=0))


def with_flagged_events(
    panel: Panel, records: Records, dummies: Dummies, rules: EventRules
) -> Panel:
    """Each run of 1s is an event."""
    found = spells(records.entity, records.period, dummies)
    found["entity"] = panel.entities[found["entity"].to_numpy(int)]
    events, notes = rules.applied(found, panel.frequency, dummies)
    events["entity"] = pd.Index(panel.entities).get_indexer(events["entity"])
    return replace(panel, events=events).with_notes(notes)


def with_events_at_exit(
    panel: Panel,
    records: Records,
    dummies: Dummies,
    present: pd.DataFrame,
    rules: EventRules,
) -> Panel:
    """An entity with a 1 in any row has its event in the period after its last row."""
    after = present.assign(start=present["end"] + 1, end=present["end"] + 1)
    flagged = {kind: np.bincount(records.entity, dummy == 1) > 0 for kind, dummy in dummies.items()}
    parts = pd.concat([after[own].assign(kind=kind) for kind, own in flagged.items()])
    events, _ = rules.applied(parts, panel.frequency, dummies)
    last = int(events["start"].to_numpy().max(initial=panel.periods[-1]))
    coverage = followed(panel, present, events, panel.first, last)[panel.recorded.any(axis=1)]
    note = f"Each of the {len(events):,} events is put just after its entity's last row."
    return panel.with_events(events, coverage).with_notes([note])
