"""A user's own tables: files, or DataFrames."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ewnn.data.downloads.files import checksums
from ewnn.data.events.columns import EventColumns, any_event
from ewnn.data.events.kinds import EventRules
from ewnn.data.events.lists import EventList, refuse_as_panel
from ewnn.data.panel import LazyGrids, Panel, Source
from ewnn.data.records import Records, records_of, series_of
from ewnn.data.sources import plausibility
from ewnn.errors import Doubt, EwnnError, Message, check_choice, listing
from ewnn.settings import build
from ewnn.tables import limits
from ewnn.tables.formats.files import Data, sources_of
from ewnn.tables.formats.statistical import partitions
from ewnn.tables.layouts.roles import Reading, Roles
from ewnn.tables.layouts.rows import ONLY_PROJECTIONS
from ewnn.tables.layouts.stacking import gathered_notes, read_rows, read_tables
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import fold
from ewnn.tables.values.countries import MOST_COUNTRIES, are_countries

_BANK = re.compile(r"bank|cert(ificate)?(no|nr|num|number|id)?$|rssd|^lei(code)?$|institution")
_COUNTRY = re.compile(r"country|^iso|^economy$|^land$|^pays$|^pais$")


def load(
    path: Data | Sequence[Data] | None = None,
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    header: int | None = None,
    rows: Sequence[int | None] | None = None,
    fill_down: str | Sequence[str] | None = None,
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
    peers: str | None = None,
    need_events: bool = True,
    by_rule: bool = False,
    uses: Callable[[str], bool] | None = None,
) -> Panel:
    """Read tables into a panel, in which every column of numbers becomes a series.

    conf/data/file.yaml explains the settings. Unless it `need_events`, events, weights, names and
    groups are read only if they can be: newer data need not have all that a run was trained
    with. Nor need a table whose events are defined `by_rule` have any. A column that a feature
    `uses` is a series even if it looks like an identifier.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"geo": ["FI", "EU27"], "1990": [14.0, 2.0], "1991": [9.5, 3.0]})
    >>> load(table, need_events=False).to_frame().to_numpy().tolist()
    [['FI', '1990', 14.0], ['FI', '1991', 9.5]]
    """
    if path is None:
        raise EwnnError("data=file needs data.path=FILE.")
    check_choice("data.aggregates", aggregates or "drop", ("drop", "keep"))
    reading = Reading(
        where, fill_down, frequency, dates, decimal, missing, resample, duplicates, projections
    )
    flagged, listed = EventColumns(event_values, event_at), None
    keys = events if isinstance(events, Mapping) else {"path": events}
    if events is not None and keys:
        listed = build(EventList, keys, "data.events")
    has_column = event is not None or bool(flagged.words)
    if listed and has_column:
        raise EwnnError("Give data.event for a column or data.events.path for a list, not both.")

    sources = sources_of(path, but=listed and listed.path)
    title, *others = sources
    title += f" and {len(others):,} more" if others else ""
    given = {"entity": entity, "time": time, "series": series, "value": value, "event": event}
    given |= {"weight": weight, "name": name, "country": country, "peers": peers}
    roles = Roles(given, title)
    tables = read_tables(
        sources, sheet, header=header, rows=rows, encoding=encoding, entity_row=roles.entity_row
    )
    if time is None and len(tables) == 1:
        refuse_as_panel(tables[0])
    tidy, notes = read_rows(tables, roles, reading), gathered_notes(tables)
    del tables  # from here on, only the columns in use are held
    records, uses = records_of(tidy, reading, notes), uses or (lambda _: False)
    plausibility.check_years(records)
    plausibility.check_entities(records, roles, uses)
    if frequency is None:
        plausibility.check_frequency(records, title, need_events, notes)
    span = np.arange(records.period.min(), records.period.max())
    if others and len(absent := span[~np.isin(span, records.period)]):
        notes.append(f"No table has a row for {listing(records.frequency.labels(absent))}.")

    _find_columns(records, roles, need_events, notes)
    noun = _noun_of(records, "country" in roles.found)
    if aggregates != "keep":
        records = plausibility.without_aggregates(records, noun, notes)
    cautions: list[str] = []
    # A list would call the future tranquil. Otherwise it may be a scenario, or made-up data.
    if projections == "drop" or (listed and projections is None):
        records = _without_future(records, title, notes)
    elif projections is None and (future := _in_future(records)).any():
        cautions.append(
            f"The values of {title} from {records.frequency.label(records.period[future].min())} "
            "on cannot have been observed yet. Set data.projections=drop to leave them out, or "
            "data.projections=keep."
        )
    width = int(np.ptp(records.period)) + 1
    limits.check_values(len(records.entities), width, len(tidy.series), title)

    needed = need_events and (has_column or not by_rule)
    dummies = {} if listed else flagged.read(records, roles, needed, notes)
    panel = _laid_out(records, roles, any_event(dummies, kinds), notes, uses)
    paths = {own: path for own, path in sources.items() if isinstance(path, Path)}
    files = {
        str(own / file.relative_to(path)): checksums(file)[file.name]
        for own, path in paths.items()
        for file in partitions(path) or [path]
    }
    cautions += [note for note in notes if isinstance(note, Doubt)]
    notes = [*roles.notes, *(note for note in notes if note not in cautions)]
    panel = panel.with_source(noun=noun, files=files).with_notes(notes, cautions)
    rules, spans = EventRules(kinds, durations, merge_events), records.spans
    if dummies:
        panel = flagged.applied(panel, records, dummies, rules)
    elif listed:
        if records.fiscal and listed.dates is None:  # 2012/13 must mean the same in both
            listed = replace(listed, dates="fiscal")
        try:
            panel = listed.applied(panel, spans, rules, need_events)
        except EwnnError as error:
            if need_events:
                raise
            if isinstance(listed.path, str | Path) and Path(listed.path).expanduser().exists():
                listed.read(panel.frequency, None, panel)  # a faulty list stops a forecast too
            panel = panel.with_notes([f"Events were not read. {error}"])
    del tidy, records
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory that the text took
    return panel


def _find_columns(records: Records, roles: Roles, needed: bool, notes: list[str]) -> None:
    for role in ("event", "weight", "name", "country", "peers"):
        try:
            roles.named(records.columns, role)
        except EwnnError:
            if needed:
                raise
            notes.append(f"{roles.title} has no column {roles.given[role]!r} (data.{role}).")


def _noun_of(records: Records, has_countries: bool) -> str:
    """What one entity is called: a country, a bank, or else an entity."""
    rows = records.rows
    if rows.entity_column is None:
        return "entity"
    if _BANK.search(fold(rows.entity_column)):
        return "bank"
    if _COUNTRY.search(fold(rows.entity_column)):
        return "country"
    if has_countries:
        return "bank"
    if len(records.entities) <= MOST_COUNTRIES:
        others = [*rows.aliases.values(), *filter(None, [rows.labels])]
        spellings = [records.entities, *map(records.newest, others)]
        if any(are_countries(names.tolist()) for names in spellings):
            return "country"
    return "bank" if any(_BANK.search(fold(name)) for name in rows.aliases) else "entity"


def _without_future(records: Records, title: str, notes: list[str]) -> Records:
    """What lies in the future is a projection, whether it is marked as one or not."""
    if not (future := _in_future(records)).any():
        return records
    if future.all():
        raise EwnnError.of(ONLY_PROJECTIONS, title=title)
    template = "Left out as projections ({data.projections}=keep keeps them): all from {since} on."
    notes.append(Message(template, since=records.frequency.label(records.period[future].min())))
    return records.only(~future)


def _in_future(records: Records) -> np.ndarray:
    """The records of periods that have not begun, or of a year that has not ended."""
    newest = records.frequency.today() - (records.frequency == Frequency.ANNUAL)
    return records.period > newest


def _laid_out(
    records: Records, roles: Roles, event: Any, notes: list[str], uses: Callable[[str], bool]
) -> Panel:
    """The panel of series, with weights, names, countries and peers."""
    rows = records.rows
    weight, name, country, peers = (
        records.columns[roles.found[role][0]] if role in roles.found else None
        for role in ("weight", "name", "country", "peers")
    )
    roles.found.pop("weight", None)  # sizes stay a series, for ratios
    shown = rows.labels and rows.labels.cells.name
    names = [own for own in roles.free(rows.series) if own != shown]
    values, unreadable = series_of(records, names, roles.title, notes, uses)
    notes += [*plausibility.misspelt(records), *plausibility.mixed_scales(records)]
    if rows.repeats:
        how, template = records.reading.duplicates, "Rows that repeat others count once: {count:,}."
        if how not in (None, "refuse"):
            template += " Where they differ, the {how} counts ({data.duplicates})."
        notes.append(Message(template, count=rows.repeats, how=how))
    panel = Panel.from_rows(
        records.frequency,
        records.entities[records.entity],
        records.period,
        LazyGrids(values, values.pop),  # each column is let go once it has its grid
        event=event,
        weight=weight and records.weights(weight),
        source=Source("file", roles.title),
    )
    name = name or rows.labels
    return replace(
        panel,
        unreadable=unreadable,
        names=name and records.newest(name),
        countries=country and records.newest(country),
        peers=peers and records.newest(peers),
        aliases=records.aliases(),
    )
