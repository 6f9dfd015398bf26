"""Several tables as one. What a table does not state comes from its title, sheet or file."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError, Message, listing
from ewnn.tables import limits
from ewnn.tables.formats.files import Data, sheets_wanted
from ewnn.tables.layouts.across import lacks_periods
from ewnn.tables.layouts.framing import LETTERED, Contents, is_unnamed, read_contents
from ewnn.tables.layouts.headers import entities_in, refuse_row_of_banks, with_periods_down
from ewnn.tables.layouts.labels import told_apart, with_whole_labels
from ewnn.tables.layouts.roles import VALUE_WORDS, Reading, Roles, is_text, named_like
from ewnn.tables.layouts.rows import Column, Rows, split_compound, tidy_rows
from ewnn.tables.values.cells import distinct, matches, place, spelling_of
from ewnn.tables.values.countries import are_countries, iso3
from ewnn.tables.values.dates import NUMERIC_DAY, looks_like_time, period_in
from ewnn.tables.values.numbers import is_value

PLACES = {"title": "above its header", "sheet": "in its sheet's name", "file": "in its file's name"}
# Such a date tells when the file was made, or which rules it follows.
_OTHER_DATE = re.compile(
    r"publi(shed|cation)|updated?\b|printed|extracted|generated|download|release|created|revised|"
    r"\bdated\b|resolution|regulation|instruction|©",
    re.IGNORECASE,
)


def read_tables(sources: dict[str, Data], sheet: Any, **options: Any) -> list[Contents]:
    """Each table of each source. `sheet` may be a list, or a pattern such as `*`."""
    tables, cells = [], 0
    for title, source, part in sheets_wanted(sources, sheet):
        contents = read_contents(source, sheet=part, title=title, **options)
        cells += contents.table.size
        what = f"The cells of the tables up to {title}"
        limits.check_count(cells, limits.MAX_TABLE_CELLS, what, "Read fewer of them.")
        tables.append(replace(contents, file=title))
    crowded = len(tables) > len(sources)
    return [replace(t, title=f"{t.title} ({t.sheet})") if crowded else t for t in tables]


def gathered_notes(tables: Sequence[Contents]) -> list[str]:
    """The tables' notes. Those that differ only in their facts are given once."""
    if len(tables) == 1:
        return list(tables[0].notes)
    alike: dict[str, list[tuple[str, str]]] = {}
    for table in tables:
        for note in table.notes:
            alike.setdefault(getattr(note, "template", note), []).append((table.title, note))
    notes = [f"Read {len(tables):,} tables: {listing((table.title for table in tables), 4)}."]
    for (title, note), *others in alike.values():
        more = f", and likewise {len(others):,} more" if others else ""
        kind = type(note) if isinstance(note, Message) else Message
        notes.append(kind("{title}{more}: {note}", title=title, more=more, note=note))
    return notes


def read_rows(tables: Sequence[Contents], roles: Roles, reading: Reading) -> Rows:
    """The rows of all tables. Each table's layout is worked out on its own."""
    tables = [replace(contents, table=split_compound(contents.table)) for contents in tables]
    tables = [with_whole_labels(contents, reading.fill_down) for contents in tables]
    owns = [roles.for_table(contents.title) for contents in tables]
    pairs = zip(tables, owns, strict=True)
    tables = [with_periods_down(contents, own, reading) or contents for contents, own in pairs]
    undated = [t for t, own in zip(tables, owns, strict=True) if "time" not in own.found]
    periods = _periods(undated, roles, len(tables) > 1) if reading.dates != "numbered" else {}
    parts: list[Rows] = []
    for contents, own in zip(tables, owns, strict=True):
        own.hint, period = parts[0].entity_column if parts else None, periods.get(contents)
        if (len(tables) > 1 or period) and not roles.entity_row:
            contents = _with_steady_names(contents)
        parts.append(tidy_rows(contents, own, reading, period, alone=len(tables) == 1))
    if split := _by_entities_in_headers(parts, tables, roles):
        return _stacked(*split)
    if len(parts) == 1:
        return parts[0]
    return _stacked(_with_own_series(_with_entities(parts, tables), tables), tables)


def _by_entities_in_headers(
    parts: list[Rows], tables: Sequence[Contents], roles: Roles
) -> tuple[list[Rows], list[Contents]] | None:
    """Each table once for each entity that its headers name. Other columns serve all of them."""
    if roles.given["entity"] == "none" or any(part.entity is not None for part in parts):
        return None
    asked = roles.given["entity"] == "header"
    found = entities_in([[*part.series] for part in parts], asked, roles.title)
    if not found:
        refuse_row_of_banks(tables[0])
    if not found or not all(found.keys() & part.series.keys() for part in parts):
        return None
    split, origins = [], []
    for part, table in zip(parts, tables, strict=True):
        shared = {name: column for name, column in part.series.items() if name not in found}
        own: dict[str, dict[str, Column]] = defaultdict(dict)
        for name in filter(found.get, part.series):
            own[found[name][0]][found[name][1]] = part.series[name]
        split += [_of_entity(replace(part, series=own[name] | shared), name) for name in own]
        origins += [table] * len(own)
    template = "Took the entities, {names}, out of the headers ({data.entity}=none does not)."
    names = listing(dict.fromkeys(entity for entity, _ in found.values()), 3)
    tables[0].note(template, names=names)
    return split, origins


def _of_entity(part: Rows, name: str) -> Rows:
    return replace(part, entity=np.full(len(part.time.rows), name, object), entity_column="table")


def _periods(tables: Sequence[Contents], roles: Roles, several: bool) -> dict[Contents, str]:
    """For each table without periods of its own, the one in its title, sheet or file name."""
    key = roles.given["time"]
    named, across = isinstance(key, str) and key in PLACES, roles.entity_row is not None
    undated = [
        contents
        for contents in tables
        if (named and not matches(key, contents.table))
        or (key is None and roles.given["series"] is None and lacks_periods(contents.table, across))
    ]
    if not undated:
        return {}
    found = {place: [_period(table, place) for table in undated] for place in PLACES}
    whole = {place: [*filter(None, texts)] for place, texts in found.items() if all(texts)}
    if key is not None and key not in whole:
        template = "{title} has no period or date {place} ({data.time})."
        raise undated[found[key].index(None)].error(template, place=PLACES[key])
    if not whole:
        if several:
            lacking = (t for t in undated if not any(_period(t, place) for place in PLACES))
            raise next(lacking, undated[0]).error(
                "{title} has no column of periods, and the tables do not all have a date "
                "in their title, their sheet's name or their file's name. Name the column in "
                "{data.time}, put the period in each file's name, or leave this table out."
            )
        return {}

    def merit(place: str) -> tuple[int, bool]:
        """The best place tells most tables apart, and leaves no doubt about day and month."""
        return len(set(whole[place])), not any(map(NUMERIC_DAY.fullmatch, whole[place]))

    best = key or max(whole, key=merit)
    template = "Took the period, {period}, from {place} ({data.time}=title, sheet or file)."
    undated[0].note(template, period=whole[best][0], place=PLACES[best].removeprefix("in "))
    return dict(zip(undated, whole[best], strict=True))


def _with_steady_names(contents: Contents) -> Contents:
    """No column goes by its letter, which may differ in another file, if that can be helped.

    One without a header takes that of the header's other row, and a repeated header goes by the
    column before it.
    """
    table, words = contents.table, contents.above
    words = words.mask(words.map(is_value), "")
    words = words[(words != "").sum(axis=1) > 1].tail(2)
    headers = []
    for name in table.columns:
        other = filter(None, words[name]) if is_unnamed(name) and name in words else iter(())
        headers.append(next(other, LETTERED.sub("", name)))
    counts = Counter(names := told_apart(headers))
    steady = {old: new for old, new in zip(table, names, strict=True) if counts[new] == 1}
    table, above = table.rename(columns=steady), contents.above.rename(columns=steady)
    return replace(contents, table=table, above=above)


def _own_names(tables: Sequence[Contents]) -> list[str]:
    """What tells the tables apart: their sheets' names, or what differs in their files' names."""
    if len({table.file for table in tables}) < len(tables):
        return [PurePath(table.sheet).stem or table.file for table in tables]
    stems = [re.sub(r"(\.[a-zA-Z]\w{1,6}){1,2}$", "", table.file) for table in tables]
    words = [re.split(r"([\W_]+)", stem) for stem in stems]
    for end in (0, -1):
        while all(len(own) > 1 and own[end] == words[0][end] for own in words):
            for own in words:
                del own[end]
    return ["".join(own) for own in words]


def _is_nameless(part: Rows) -> bool:
    return len(part.series) == 1 and bool(named_like(part.series, VALUE_WORDS))


def _overlap(first: Rows, second: Rows) -> bool:
    """Do both speak of some entity on the same date?"""
    dates = [set(distinct(part.time.cells)[1]) for part in (first, second)]
    names = [{None} if part.entity is None else set(part.entity) for part in (first, second)]
    return bool(dates[0] & dates[1] and names[0] & names[1])


def _with_entities(parts: list[Rows], tables: Sequence[Contents]) -> list[Rows]:
    """Tables without entities are one entity's, unless they give the same series for one date."""
    nameless = [part.entity is None for part in parts]
    if not any(nameless):
        return parts
    if not all(nameless):
        with_, without = (tables[nameless.index(flag)].title for flag in (False, True))
        raise EwnnError(
            f"{with_} has a column of entities, but {without} has none. Add that column, or give "
            "series that all entities share as data.join.NAME.path."
        )
    names = _own_names(tables)
    alike = any(
        a.series.keys() & b.series.keys() and _overlap(a, b) for a, b in combinations(parts, 2)
    )
    if not are_countries(names) and (not alike or all(map(_is_nameless, parts))):
        return parts
    tables[0].notes.append(f"Took the entity, {names[0]}, from the name of the file or sheet.")
    return [*map(_of_entity, parts, names)]


def _with_own_series(parts: list[Rows], tables: Sequence[Contents]) -> list[Rows]:
    """Series of one name but two meanings take the name of their sheet, or else of their file."""
    pairs = list(combinations(zip(parts, tables, strict=True), 2))
    shared: set[str] = set()
    for (first, one), (second, other) in pairs:
        if one.file == other.file and _overlap(first, second):
            shared |= first.series.keys() & second.series.keys()
    shared -= {name for part in parts for name in part.aliases}
    unnamed = [part for part in parts if _is_nameless(part)]
    several = any(_overlap(*pair) for pair in combinations(unnamed, 2))
    renamed = []
    for part, table, own in zip(parts, tables, _own_names(tables), strict=True):
        if several and _is_nameless(part):
            series = {own: next(iter(part.series.values()))}
        else:
            series = {
                f"{table.sheet} {name}" if name in shared and not is_text(c.cells) else name: c
                for name, c in part.series.items()
            }
        renamed.append(replace(part, series=series))
    return renamed


def _stacked(parts: list[Rows], tables: Sequence[Contents]) -> Rows:
    starts = np.cumsum([0, *(len(part.time.rows) for part in parts)])
    # Each cell's index comes to name its table too.
    places = [
        pd.Index(
            [f"{place(label)} of {table.title}" for label in part.time.cells.index], dtype="str"
        )
        for part, table in zip(parts, tables, strict=True)
    ]

    def column(pieces: dict[int, Column], where: str) -> Column:
        mixed = len({piece.cells.dtype for piece in pieces.values()}) > 1
        cells = [
            (piece.cells.astype(object) if mixed else piece.cells).set_axis(places[n][piece.rows])
            for n, piece in pieces.items()
        ]
        rows = np.concatenate([piece.rows + starts[n] for n, piece in pieces.items()])
        marks = {piece.decimal for piece in pieces.values()}
        return Column(pd.concat(cells), rows, where, marks.pop() if len(marks) == 1 else None)

    def columns(of: Callable[[Rows], dict[str, Column]]) -> dict[str, Column]:
        usual: dict[str, str] = {}
        pieces: dict[str, dict[int, Column]] = {}
        for number, part in enumerate(parts):
            for name, piece in of(part).items():
                same = usual.setdefault(re.sub(r"[\s_]", "", spelling_of(name)), name)
                same = name if number in pieces.get(same, ()) else same
                pieces.setdefault(same, {})[number] = piece
        return {name: column(found, f"Column {name!r}") for name, found in pieces.items()}

    labels = {number: part.labels for number, part in enumerate(parts) if part.labels}
    return Rows(
        time=column({number: part.time for number, part in enumerate(parts)}, "The periods"),
        entity=None if parts[0].entity is None else _identifiers(parts),
        entity_column=parts[0].entity_column,
        series=columns(lambda part: part.series),
        beside=columns(lambda part: part.beside),
        labels=column(labels, "The names") if labels else None,
        aliases=columns(lambda part: part.aliases),
        repeats=sum(part.repeats for part in parts),
        if_repeated=max(part.if_repeated for part in parts),
        series_source=parts[0].series_source,
    )


def _identifiers(parts: list[Rows]) -> np.ndarray:
    """An entity keeps its first spelling, though later tables drop zeros or use another code."""
    usual: dict[str, str] = {}
    found = []
    for part in parts:
        codes, names = pd.factorize(part.entity)
        countries = iso3(names) if are_countries(names) else [None] * len(names)
        keys = [c or spelling_of(n).lstrip("0") for c, n in zip(countries, names, strict=True)]
        twice = {key for key, count in Counter(keys).items() if count > 1}
        pairs = zip(keys, names, strict=True)
        same = [name if key in twice else usual.setdefault(key, name) for key, name in pairs]
        found.append(np.array(same, dtype=object)[codes])
    return np.concatenate(found)


def _period(table: Contents, place: str) -> str | None:
    if place == "file":
        return period_in(table.file)
    if place == "sheet":  # March, in the workbook of 2020
        both = f"{table.sheet} {period_in(table.file)}"
        return period_in(table.sheet) or (both if table.sheet and looks_like_time(both) else None)
    cells = [cell for row in table.titles if not _OTHER_DATE.search(" ".join(row)) for cell in row]
    alone = [cell for cell in cells if looks_like_time(cell)]
    return alone[0] if alone else next(filter(None, map(period_in, cells)), None)
