"""One table of any layout as rows, each with its entity, its period and its cells by series."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, Message, setting, suggest
from ewnn.settings import as_list
from ewnn.tables.layouts import indicators
from ewnn.tables.layouts.across import timed_rows
from ewnn.tables.layouts.entities import alias_columns, entity_column, name_column, without_groups
from ewnn.tables.layouts.framing import Contents
from ewnn.tables.layouts.labels import refuse_unlabelled
from ewnn.tables.layouts.roles import (
    ITEM_HEADERS,
    TABLE_PERIOD,
    VALUE_WORDS,
    Reading,
    Roles,
    count_distinct,
    named_like,
    value_candidates,
)
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import (
    distinct,
    find_column,
    fold,
    holds,
    parse_identifiers,
    split_codes,
    text_of,
    typed,
)
from ewnn.tables.values.dates import Times

ONLY_PROJECTIONS = "{title} holds only projections. To read them, set {data.projections}=keep."
VERSIONS = Message(
    "If they are different things, give each a label of its own. If they are versions of one "
    "figure, set {data.duplicates}=first, last or mean."
)


class Column(NamedTuple):
    """Cells as they were written, and the row that each belongs to."""

    cells: pd.Series
    rows: NDArray[np.intp]
    where: str  # names the column in messages
    decimal: str | None = "."  # the mark to assume where the cells leave it open


@dataclass(frozen=True, eq=False)
class Rows:
    """What a table, or several together, say row by row. Only the identifiers are parsed."""

    time: Column
    entity: NDArray[np.object_] | None  # None where the table names no entity
    entity_column: str | None
    series: dict[str, Column]  # the columns or, in long form, the indicators
    beside: dict[str, Column]  # what else the table holds
    labels: Column | None  # names that go with the identifiers
    aliases: dict[str, Column]  # other columns that tell the same entities apart
    repeats: int  # cells or rows beyond the first for an entity and date
    if_repeated: str  # the remedy where they differ, if a column tells them apart
    series_source: str  # what names the series, as `data.entity` would name it


def tidy_rows(
    contents: Contents, roles: Roles, reading: Reading, period: str | None, alone: bool
) -> Rows:
    """The rows of a table. `period` dates one that has no periods of its own.

    A table that is not `alone` may leave it to the others to show how its dates are written.
    """
    title, notes = contents.title, contents.notes
    table = rows_where(contents.table, reading.where or {}, title)
    if period:
        table, roles.found["time"] = table.assign(**{TABLE_PERIOD: period}), [TABLE_PERIOD]
    given = str(roles.given["entity"])
    if given in ("none", "header") and given not in table:
        roles.found["entity"] = []
    if not (period and roles.entity_row):
        table = without_groups(contents, table, roles.named_in_settings(table, "entity"))
    table, time, where, melted = timed_rows(contents, table, roles, reading)
    where = f"The period of {title}" if period else where
    if table.empty:
        raise EwnnError(f"{title} has no values.")
    if melted:
        roles.found["value"] = ["value"]

    kept, years, coarse, moment = _dating(time, where, reading, alone, notes)
    keys = [*roles.found["time"], *roles.named_in_settings(table, "entity", "series", "name")]
    keep = reading.projections == "keep"
    table, actual = indicators.observed(replace(contents, table=table), keys, time, years, keep)
    if not (kept := kept & actual).any():
        raise contents.error(ONLY_PROJECTIONS)
    if not kept.all():
        table, time, coarse, moment = table[kept], time[kept], coarse[kept], moment[kept]

    series = roles.named(table, "series")
    value = roles.named(table, "value") or named_like(table, VALUE_WORDS)[:1]
    table, entity = entity_column(
        replace(contents, table=table), roles, coarse, moment, series + value
    )
    identifiers, labels = None, None
    if entity is not None:
        short, labels = split_codes(table[entity])
        labels = None if labels is short else labels
        identifiers = parse_identifiers(
            _labelled(short, contents, "entity"), f"{title}, column {entity!r}"
        )
    codes = np.zeros(len(table), np.intp) if identifiers is None else pd.factorize(identifiers)[0]
    slot = pd.factorize(codes * (int(moment.max()) + 1) + moment)[0]
    repeats = len(table) - int(slot.max()) - 1

    if repeats and not series:  # the codes of items may be numbers
        coded = value_candidates(table, named_like(roles.free(table), ITEM_HEADERS))
        series = indicators.telling_columns(table, coded, codes, slot)
        series = series and roles.guess(table, "series", [series], "the indicators")
    if (series or repeats) and not value:
        value = value_candidates(table, roles.free(table))
    series = series or indicators.series_columns(table, roles, codes, slot, value, melted)
    if series and "value" not in roles.found:
        roles.guess(table, "value", value, "the values")

    every = np.arange(len(table))
    columns = {
        n: Column(table[n], every, f"{title}, column {n!r}", contents.decimal) for n in table
    }
    if series:
        if len(series) == 1:
            items = _labelled(table[series[0]], contents, "series")
            if reading.duplicates is None and count_distinct(slot, items) < len(table):
                table = table.assign(
                    **{series[0]: indicators.with_items_told_apart(items, slot, contents)}
                )
        found = indicators.rows_by_series(table, series, title)
        own = {
            f"{name} {part}" if len(value) > 1 else name: Column(
                table[part].iloc[rows], rows, f"{title}, series {name!r}", contents.decimal
            )
            for name, rows in found.items()
            for part in value
        }
        repeats = sum(len(rows) - len(np.unique(slot[rows])) for rows in found.values())
    elif melted or roles.given["value"] is not None or indicators.is_sdmx(table):
        own = {name: columns[name]._replace(where=title) for name in value}
    else:
        own = {name: columns.pop(name) for name in _wide_series(table, roles.free(table), value)}
    free = roles.free(table)
    if labels is None and entity is not None:
        labels = table.get(name_column(table, entity, free))
    others = [] if entity is None else alias_columns(table, entity, free)
    return Rows(
        time=Column(time, every, where),
        entity=identifiers,
        entity_column=entity,
        series=own,
        beside={name: column for name, column in columns.items() if name not in own},
        labels=None if labels is None else Column(labels, every, title),
        aliases={name: Column(table[name], every, title) for name in others},
        repeats=repeats,
        if_repeated=_remedy(table, roles, codes, slot, value) if repeats else "",
        series_source=typed(series[0]) if series else f"row{contents.header}",
    )


def _labelled(cells: pd.Series, contents: Contents, role: str) -> pd.Series:
    """The cells, unless some are empty in a way that a setting mends."""
    rows = cells.index.get_level_values(0)
    if (empty := ~holds(cells, bool)).any() and cells.name in contents.table:
        own = contents.table[cells.name].loc[rows.unique().sort_values()]
        where = f"{contents.title}, column {cells.name!r}"
        refuse_unlabelled(own, own.index.isin(rows[empty]), where, f"names no {role}")
    return cells


def _remedy(table: pd.DataFrame, roles: Roles, entity: Any, slot: Any, value: list[str]) -> str:
    """What to do about rows that differ for one entity, date and series."""
    series = roles.found.get("series", [])
    slot = pd.factorize(pd.MultiIndex.from_arrays([slot, *(table[name] for name in series)]))[0]
    if not (found := indicators.telling_columns(table, roles.free(table), entity, slot)):
        return ""
    template = "{data.series}={series} {data.value}={value}"
    nested = count_distinct(entity, table[found[0]]) == count_distinct(table[found[0]])
    if nested and (entity.any() or len(value) > 2):
        template = "{data.entity}={column}"
    return Message(
        f"The column {{column}} tells them apart: set {template}, or keep some rows with "
        "{data.where}.{column}={label}.",
        series=typed([*series, *found]),
        value=typed([name for name in value if name not in found]),
        column=typed(found[0]),
        label=typed(text_of(table[found[0]].iloc[0])),
    )


def _dating(
    time: pd.Series, where: str, reading: Reading, alone: bool, notes: list[str]
) -> tuple[NDArray[np.bool_], Any, Any, Any]:
    """The rows of the wanted frequency, and each row's year, and codes of its period and date."""
    kept, unit = np.ones(len(time), dtype=bool), reading.unit
    try:
        times = Times(time, where, unit, reading.dates)
    except EwnnError:
        if alone:
            raise
        return kept, None, distinct(time)[0], distinct(time)[0]
    if unit is not None and not (kept := times.of_frequency(unit)).all():
        template = "Left out {count:,} rows that are not {frequency}."
        notes.append(Message(template, count=(~kept).sum(), frequency=unit.adjective))
    months, moment = times.periods(Frequency.MONTHLY), pd.factorize(times.days())[0]
    return kept, months // 12, pd.factorize(months * (unit or 12) // 12)[0], moment


def _wide_series(table: pd.DataFrame, free: list[str], value: Sequence[str]) -> list[str]:
    """Beside a lone column of values, a scale or a flag is no series; among several it may be."""
    qualifiers = indicators.attributes(table) if value else []
    rest = [name for name in free if name not in qualifiers]
    return rest if qualifiers and len(value_candidates(table, rest)) == 1 else free


def rows_where(table: pd.DataFrame, wanted: Any, title: str) -> pd.DataFrame:
    """The rows in which each named column holds the given value, or one of a list."""
    if not isinstance(wanted, Mapping):
        template = "{data.where} takes columns and values, as in {data.where}.COLUMN=VALUE."
        raise EwnnError.of(template)
    for name, values in wanted.items():
        cells = table[find_column(table, name, setting("where"), title)]
        kept = np.zeros(len(table), dtype=bool)
        for value in as_list(values):
            found = _equal(cells, text_of(value))
            if not found.any():
                hint = suggest(value, distinct(cells)[1][:5000])
                template = "{title} has no row with {value!r} in {data.where}.{name}. {hint}"
                raise EwnnError.of(template, title=title, value=value, name=name, hint=hint)
            kept |= found
        table = table[kept]
    return table


def _equal(cells: pd.Series, value: str) -> Any:
    """Exactly if possible; else as a code or a label, without regard to case and signs."""
    found = holds(cells, lambda text: text == value)
    if not found.any() and re.fullmatch(r"-?[\d.]+", value):
        return holds(cells, lambda text: re.fullmatch(rf"0*{re.escape(value)}([.,]0+)?", text))
    spellings = (cells, *split_codes(cells))
    for spelled in spellings:
        found |= holds(spelled, lambda text: text.casefold() == value.casefold())
    if not found.any():
        for spelled in spellings:
            found |= holds(spelled, lambda text: fold(text) == fold(value))
    return found


def split_compound(table: pd.DataFrame) -> pd.DataFrame:
    r"""A first column such as `freq,unit,geo\time`, with cells like `A,IDX,AT`, made three."""
    header = table.columns[0]
    names = [name.strip() for name in header.partition("\\")[0].split(",")]
    if len(names) == 1 and "\\" not in header:
        return table
    codes, texts = distinct(table[header])
    parts = [text.split(",") if len(names) > 1 else [text] for text in texts]
    is_key = all(re.fullmatch(r"\w+", name) and name not in table for name in names)
    if not is_key or any(len(part) != len(names) for part in parts):
        return table
    keys = pd.DataFrame(np.array(parts, dtype=object)[codes], table.index, names)
    return pd.concat([keys, table.iloc[:, 1:]], axis=1)
