"""A user's own tables: files, or DataFrames."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data import selection
from ewnn.data.download import checksums
from ewnn.data.events import EventRules
from ewnn.data.events import columns as event_columns
from ewnn.data.events.columns import Dummies, NoEventsError
from ewnn.data.events.lists import EventList
from ewnn.data.events.tables import refuse_as_panel
from ewnn.data.panel import LazyGrids, Panel, Source
from ewnn.errors import Doubt, EwnnError, Message, check_choice
from ewnn.settings import as_list, build
from ewnn.tables import limits
from ewnn.tables.formats.files import Data, sources_of
from ewnn.tables.layouts.records import ConflictError, Numbers, Records, records_of
from ewnn.tables.layouts.roles import Reading, Roles
from ewnn.tables.layouts.stacking import gathered_notes, read_rows, read_tables
from ewnn.tables.values.cells import text_of

__all__ = ["NoEventsError", "load"]


def load(
    path: Data | Sequence[Data] | None = None,
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    header: int | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    entity: str | None = None,
    time: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    value: str | None = None,
    frequency: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
    resample: str | None = None,
    duplicates: str | None = None,
    projections: str | None = None,
    aggregates: str | None = None,
    event: str | Sequence[str] | None = None,
    event_values: Any = None,
    event_at: str | None = None,
    events: Mapping[str, Any] | Data | None = None,
    kinds: Sequence[str] | str | None = None,
    durations: Mapping[str, int] | None = None,
    merge_events: int = 0,
    weight: str | None = None,
    name: str | None = None,
    country: str | None = None,
    need_events: bool = True,
    by_rule: bool = False,
    uses: Callable[[str], bool] | None = None,
) -> Panel:
    """Read tables into a panel, in which every column of numbers becomes a series.

    Parameters
    ----------
    path : str, Path, DataFrame or a list of them
        A file, a folder, or a pattern such as ``banks_*.xlsx``.
    need_events : bool
        If false, events are read if they can be, and weights, names and countries if their
        columns are there: newer data need not have all that a run was trained with.
    by_rule : bool
        A rule defines events, so the table need not have any.
    uses : callable, optional
        Tells whether a feature names a column, which is then a series even if it looks like an
        identifier.

    The other arguments are the ``data.*`` keys, which conf/data/file.yaml explains.

    Returns
    -------
    Panel
        Its ``source.notes`` list each guess, and ``source.warnings`` each doubt.

    Examples
    --------
    >>> table = pd.DataFrame({"geo": ["FI", "EU27"], "1990": [14.0, 2.0], "1991": [9.5, 3.0]})
    >>> load(table, need_events=False).to_frame().to_numpy().tolist()
    [['FI', '1990', 14.0], ['FI', '1991', 9.5]]
    """
    if path is None:
        raise EwnnError("data=file needs data.path=FILE.")
    check_choice("data.aggregates", aggregates or "drop", ("drop", "keep"))
    check_choice("data.event_at", event_at or "flag", ("flag", "exit"))
    reading = Reading(where, frequency, dates, resample, duplicates, projections)
    numbers, listed = Numbers(decimal, missing), _event_list(events)
    words = [text_of(word) for word in as_list(event_values) if word is not None]
    if listed and (event is not None or words):
        raise EwnnError("Give data.event for a column or data.events.path for a list, not both.")

    sources = sources_of(path, but=listed and listed.path)
    title, *others = sources
    title += f" and {len(others):,} more" if others else ""
    given = {"entity": entity, "time": time, "series": series, "value": value, "event": event}
    roles = Roles(given | {"weight": weight, "name": name, "country": country}, title)
    tables = read_tables(
        sources, sheet, header=header, encoding=encoding, entity_row=roles.entity_row
    )
    if time is None and len(tables) == 1:
        refuse_as_panel(tables[0])
    rows, notes = read_rows(tables, roles, reading), gathered_notes(tables)
    del tables  # from here on, only the columns in use are held
    records = records_of(rows, reading, notes)
    if frequency is None and (doubt := selection.doubt_of_frequency(records, title)):
        if need_events:
            raise EwnnError(doubt)
        notes.append(doubt)
    if others:
        notes += selection.absent_periods(records)

    _find_columns(records, roles, need_events, notes)
    noun = selection.noun_of(records, "country" in roles.found)
    if aggregates != "keep":
        records = selection.without_aggregates(records, noun, notes)
    cautions: tuple[str, ...] = ()
    # A list would call the future tranquil. Otherwise it may be a scenario, or made-up data.
    if projections == "drop" or (listed and projections is None):
        records = selection.without_future(records, title, notes)
    elif projections is None:
        cautions = tuple(selection.doubt_of_future(records, title))
    width = int(np.ptp(records.period)) + 1
    limits.check_values(len(records.entities), width, len(rows.series), title)

    needed = need_events and not (by_rule and event is None and not words)
    dummies = {} if listed else _dummies(records, roles, event_at, words, needed, notes)
    files = {
        own: digest
        for own, file in sources.items()
        if isinstance(file, Path)
        for digest in checksums(file).values()
    }
    source = Source("file", title, noun, files=files, cautions=cautions)
    panel = _laid_out(
        records, roles, numbers, event_columns.any_event(dummies, kinds), source, notes, uses
    )
    rules = EventRules(kinds, durations, merge_events)
    present = pd.Series(records.period).groupby(records.entity).agg(start="min", end="max")
    present = present.assign(entity=records.entities)
    if dummies and event_at == "exit":
        panel = event_columns.with_events_at_exit(panel, records, dummies, present, rules)
    elif dummies:
        panel = event_columns.with_flagged_events(panel, records, dummies, rules)
    elif listed:
        cautions = panel.source.cautions
        if records.fiscal and listed.dates is None:  # 2012/13 must mean the same in both
            listed = replace(listed, dates="fiscal")
        try:
            panel = listed.applied(panel, present, rules)
        except EwnnError as error:
            if need_events:
                raise
            panel = panel.with_notes([f"Events were not read. {error}"])
        if not need_events:  # doubts about the labels do not bear on a forecast
            panel = replace(panel, source=replace(panel.source, cautions=cautions))
    return replace(panel, exited=_exited(panel, present["end"].to_numpy()))


def _event_list(events: Any) -> EventList | None:
    if events is None or (isinstance(events, Mapping) and not events):
        return None
    settings = events if isinstance(events, Mapping) else {"path": events}
    return build(EventList, settings, "data.events")


def _find_columns(records: Records, roles: Roles, needed: bool, notes: list[str]) -> None:
    for role in ("event", "weight", "name", "country"):
        try:
            roles.named(records.columns, role)
        except EwnnError:
            if needed:
                raise
            notes.append(f"{roles.title} has no column {roles.given[role]!r} (data.{role}).")


def _dummies(
    records: Records,
    roles: Roles,
    event_at: str | None,
    words: list[str],
    needed: bool,
    notes: list[str],
) -> Dummies:
    try:
        if roles.given["event"] is None:
            event_columns.guess_event(records, roles, needed, words)
        names = roles.found.get("event", [])
        return {
            name: event_columns.read_dummy(records, name, event_at, words, notes) for name in names
        }
    except EwnnError as error:
        if needed or isinstance(error, ConflictError):
            raise
        if "event" in roles.found and not isinstance(error, NoEventsError):
            notes.append(f"Events were not read. {error}")
        return {}


def _laid_out(
    records: Records,
    roles: Roles,
    numbers: Numbers,
    event: Any,
    source: Source,
    notes: list[str],
    uses: Callable[[str], bool] | None,
) -> Panel:
    """The panel of series, with weights, names and countries."""
    rows, columns = records.rows, records.columns
    sizes = roles.found.pop("weight", [])  # they stay a series, for ratios
    shown = rows.labels and rows.labels.cells.name
    own = {name: rows.series[name] for name in roles.free(rows.series) if name != shown}
    values, unreadable = numbers.series(records, own, source.title, notes, uses)
    notes += records.misspelt()
    if rows.repeats:
        how = None if records.duplicates == "refuse" else records.duplicates
        template = "Rows that repeat others count once: {count:,}."
        template += " Where they differ, the {how} counts ({data.duplicates})." if how else ""
        notes.append(Message(template, count=rows.repeats, how=how))
    doubts = [note for note in notes if isinstance(note, Doubt)]
    notes = [*roles.notes, *(note for note in notes if note not in doubts)]
    panel = Panel.from_rows(
        records.frequency,
        records.entities[records.entity],
        records.period,
        LazyGrids(values, values.pop),  # each column is let go once it has its grid
        event=event,
        weight=numbers.weights(records, columns[sizes[0]]) if sizes else None,
        source=replace(source, notes=(*notes,), cautions=(*source.cautions, *doubts)),
    )
    name, country = (
        columns[roles.found[role][0]] if role in roles.found else None
        for role in ("name", "country")
    )
    name = name or rows.labels
    return replace(
        panel,
        unreadable=unreadable,
        names=None if name is None else records.newest(name),
        countries=None if country is None else records.newest(country),
        aliases=records.aliases(),
    )


def _exited(panel: Panel, last: np.ndarray) -> np.ndarray | None:
    """Gone are those whose rows end in an event, and banks that are over a year overdue."""
    if panel.source.noun == "country":
        return None
    entity, end = panel.events["entity"].to_numpy(), panel.events["end"].to_numpy()
    ended = np.isin(np.arange(len(last)), entity[end >= last[entity]])
    overdue = (last < last.max() - panel.frequency) & (panel.source.noun == "bank")
    return (ended & (last < last.max())) | overdue
