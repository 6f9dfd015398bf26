"""Rows as records, one for each entity and period, and the numbers of their series."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, Message, listing
from ewnn.tables.layouts.entities import is_code
from ewnn.tables.layouts.roles import TABLE_PERIOD, Reading
from ewnn.tables.layouts.rows import VERSIONS, Column, Rows
from ewnn.tables.periods import Frequency
from ewnn.tables.values import numbers
from ewnn.tables.values.cells import bad_cell, distinct, holds, place, sampled, split_codes, text_of
from ewnn.tables.values.dates import FinerDataError, Times
from ewnn.tables.values.numbers import Floats, are_flags, parse_flags, share_of_numbers

ONE_ENTITY = "all"


class ConflictError(EwnnError):
    """Two rows give different values for one entity and period."""


@dataclass(frozen=True, eq=False)
class Records:
    """Records are sorted by entity, then period."""

    rows: Rows
    reading: Reading
    frequency: Frequency
    entities: NDArray[np.object_]  # sorted
    entity: NDArray[np.intp]  # each record's place in `entities`
    period: NDArray[np.int64]
    record: NDArray[np.intp]  # of each row; -1 where the row is left out
    day: NDArray[np.int64]  # of each row, as 20070930
    resample: str | None  # how the dates within a period make its value, if it has several
    fiscal: bool  # the periods were written as fiscal years

    @property
    def columns(self) -> dict[str, Column]:
        """The series, and what else the table holds."""
        return self.rows.series | self.rows.beside

    @property
    def spans(self) -> pd.DataFrame:
        """Each entity's identifier, and the periods in which its records start and end."""
        spans = pd.Series(self.period).groupby(self.entity).agg(start="min", end="max")
        return spans.assign(entity=self.entities)

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """Some of the records."""
        places, entity = np.unique(self.entity[kept], return_inverse=True)
        renumbered = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return replace(
            self,
            entities=self.entities[places],
            entity=entity,
            period=self.period[kept],
            record=renumbered[self.record],
        )

    def values(self, column: Column, parsed: Floats, *, flags: bool = False) -> Floats:
        """A number for each record, from one for each cell. Of `flags`, any 1 makes a period's."""
        record = self.record[column.rows]
        given = np.flatnonzero(~np.isnan(parsed) & (record >= 0))
        parsed, record = parsed[given], record[given]
        values = np.full(len(self.period), np.nan)
        values[record] = parsed
        if (values[record] == parsed).all():
            return values
        cells = pd.DataFrame({"record": record, "day": self.day[column.rows[given]], "x": parsed})
        cells = cells.sort_values(["record", "day"], kind="stable")
        alike = cells.groupby(["record", "day"] if self.resample else ["record"])["x"]
        if (how := self.reading.duplicates or "refuse") == "refuse":
            differs = cells["x"] != alike.transform("first")
            if differs.any():
                second = differs.idxmax()
                first = (alike.ngroup() == alike.ngroup()[second]).idxmax()
                raise self._conflict(column, given[first], given[second])
            how = "first"
        found = alike.agg("max" if flags and how == "mean" else how)
        if self.resample:
            found = found.groupby("record").agg("max" if flags else self.resample)
        values[found.index] = found
        return values

    @cached_property
    def _shown_mark(self) -> str | None:
        return numbers.usual_mark((column.cells for column in self.rows.series.values()), "")

    def numbers(self, column: Column) -> Floats:
        """A number for each cell. Other columns may show the decimal mark."""
        usual = column.decimal if self._shown_mark == "" else self._shown_mark
        keys = {"decimal": self.reading.decimal, "missing": self.reading.missing}
        return numbers.parse_numbers(column.cells, column.where, usual=usual, **keys)

    def weights(self, column: Column) -> Floats:
        """The size of each record."""
        sizes = self.numbers(column)
        if (bad := (sizes < 0) | np.isinf(sizes)).any():
            raise bad_cell(column.cells, bad, column.where, "cannot be a weight (data.weight).")
        return self.values(column, sizes)

    def _conflict(self, column: Column, *cells: int) -> ConflictError:
        record = self.record[column.rows[cells[0]]]
        both = " and ".join(
            f"{text_of(column.cells.iloc[cell])} ({place(column.cells.index[cell])})"
            for cell in cells
        )
        template = "{where}: {entity} has both {both} in {period}. {remedy}"
        facts = {"where": column.where, "entity": self.entities[self.entity[record]], "both": both}
        period, remedy = self.frequency.label(self.period[record]), self.rows.if_repeated
        return ConflictError.of(template, period=period, remedy=remedy or VERSIONS, **facts)

    def texts(self, column: Column) -> pd.Series:
        """Every text that each entity has in a column, oldest first, indexed by entity."""
        codes, texts = distinct(column.cells)
        record = self.record[column.rows]
        cells = np.flatnonzero(np.array([*map(bool, texts)])[codes] & (record >= 0))
        cells = cells[np.argsort(record[cells], kind="stable")]
        pairs = pd.Index(self.entity[record[cells]] * len(texts) + codes[cells])
        entity, code = np.divmod(pairs.drop_duplicates(keep="last").to_numpy(), len(texts))
        return pd.Series(np.array(texts, dtype=object)[code], entity, dtype=object)

    def newest(self, column: Column) -> NDArray[np.object_]:
        """Each entity's last text, or "" if it has none."""
        last = self.texts(column).groupby(level=0).last()
        return last.reindex(range(len(self.entities)), fill_value="").to_numpy(dtype=object)

    def aliases(self) -> dict[str, pd.Series]:
        """For each column of names or codes, the identifiers under what it calls them."""
        found = {}
        if self.rows.entity_column is not None:
            found[self.rows.entity_column] = pd.Series(self.entities, self.entities, dtype=object)
        for name, column in self.rows.aliases.items():
            codes = split_codes(self.texts(column))[0]
            found[name] = pd.Series(self.entities[codes.index], codes.to_numpy(), dtype=object)
        return found


def records_of(rows: Rows, reading: Reading, notes: list[str]) -> Records:
    """Settle the frequency, and gather the rows of each entity and period."""
    cells, where = rows.time.cells, rows.time.where
    times = Times(cells, where, reading.unit, reading.dates)
    only = times.stamps[0] if len(times.stamps) == 1 else None
    if cells.name == TABLE_PERIOD and only and not (only.frequency or times.frequency):
        times.frequency = Frequency.MONTHLY
        notes.append(Message("Took the table's one date to stand for a month ({data.frequency})."))
    frequency, period = times.settled()
    if times.fiscal:
        notes.append("A fiscal year such as 2019/20 counts as the year in which it ends, 2020.")
    named = np.full(len(cells), ONE_ENTITY, dtype=object) if rows.entity is None else rows.entity
    codes, entities = pd.factorize(named, sort=True)
    span, day = int(period.max()) + 1, times.days()
    record, keys = pd.factorize(codes * span + period, sort=True)

    resample = None
    if len(keys) < len(record):
        dates = np.bincount(pd.unique(record * 10**10 + day) // 10**10)
        # A second date here and there is likelier a slip or a revision.
        if (dates > 1).mean() > (0 if reading.resample else 0.25):
            if reading.unit is None:
                raise FinerDataError.of(
                    "{where} looks daily or weekly. Set {data.frequency}=monthly, quarterly or "
                    "annual; {data.resample}=mean or last then says how a period's value is made.",
                    where=where,
                )
            resample = reading.resample or "mean"
            made = "the mean" if resample == "mean" else "the last"
            template = "Each {unit} has {made} of its own values ({data.resample}=mean or last). "
            template += "The newest is that of {day}."
            last = date.fromisoformat(str(day.max()))
            notes.append(Message(template, unit=frequency.unit, made=made, day=last))
    entity, period = np.divmod(keys, span)
    return Records(
        rows, reading, frequency, entities, entity, period, record, day, resample, times.fiscal
    )


def series_of(
    records: Records,
    names: Iterable[str],
    title: str,
    notes: list[str],
    uses: Callable[[str], bool],
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The numbers of each series, and the complaint about each that has a bad cell.

    Identifiers and codes are no series, unless a feature `uses` them.
    """
    entity = np.append(records.entity, len(records.entities))[records.record]
    left_out: dict[str, list[str]] = {"identifiers": [], "text": [], "empty": []}
    values, unreadable = {}, {}
    for name in names:
        column = records.rows.series[name]
        cells = numbers.masked(column.cells, records.reading.missing)
        share = share_of_numbers(sampled(cells))  # a glance is enough for most columns
        share = share if share >= 0.5 else share_of_numbers(cells, amounts=uses(name))
        if np.isnan(share):
            left_out["empty"].append(name)
        elif share < 0.5 and not are_flags(cells):
            left_out["text"].append(name)
        elif is_code(name, cells, entity[column.rows]) and not uses(name):
            left_out["identifiers"].append(name)
        else:
            try:
                parsed = (
                    records.numbers(column) if share >= 0.5 else parse_flags(cells, column.where)
                )
            except EwnnError as error:
                unreadable[name] = error.message
            else:
                values[name] = records.values(column, parsed)
    unused = "; ".join(f"{listing(names)} ({why})" for why, names in left_out.items() if names)
    if not values and not unreadable:
        raise _no_numbers(records, title, unused, left_out["text"])
    if unused:
        hint = " To use an identifier as a feature, name it in data.features."
        notes.append(f"Not series: {unused}.{hint if left_out['identifiers'] else ''}")
    return values, unreadable


def _no_numbers(records: Records, title: str, unused: str, wordy: list[str]) -> EwnnError:
    """Quote a cell, from the column that comes nearest to numbers."""
    problem = f"{title} has no column of numbers besides its entities, periods and events. "
    problem += f"Its other columns are {unused}. " if unused else ""
    remedy = "If it is a list of events, give it as data.events.path."
    if not wordy:
        return EwnnError(problem + remedy)
    digits, columns = re.compile(r"\d").search, map(records.rows.series.__getitem__, wordy)
    column = max(columns, key=lambda column: holds(sampled(column.cells), digits).mean())
    try:
        cell = text_of(column.cells.iloc[np.nanargmax(records.numbers(column))])
    except EwnnError as error:
        return EwnnError.of("{problem}{cell} " + remedy, problem=problem, cell=error.message)
    remedy = "If it is an amount, name its column in data.features."
    return EwnnError(f"{problem}{cell!r} may be a maturity. {remedy}")
