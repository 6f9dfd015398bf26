"""Rows as records, one for each entity and period, and the numbers of their series."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, Message, check_choice, listing, setting
from ewnn.settings import as_list
from ewnn.tables.layouts.across import TABLE_PERIOD
from ewnn.tables.layouts.entities import is_code
from ewnn.tables.layouts.roles import Reading, sampled
from ewnn.tables.layouts.rows import Column, Rows
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import (
    bad_cell,
    distinct,
    holds,
    is_missing,
    place,
    quoted,
    split_codes,
    text_of,
)
from ewnn.tables.values.dates import Times
from ewnn.tables.values.numbers import (
    Floats,
    are_flags,
    decimal_marks,
    parse_flags,
    parse_numbers,
    share_of_numbers,
)

ONE_ENTITY = "all"

_STRAY_YEARS = 25  # a row or two this far from all others have a mistyped year

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class ConflictError(EwnnError):
    """Two rows give different values for one entity and period."""


class FinerDataError(EwnnError):
    """The rows are days or weeks, and no frequency was given."""


@dataclass(frozen=True, eq=False)
class Records:
    """Records are sorted by entity, then period."""

    rows: Rows
    frequency: Frequency
    entities: NDArray[np.object_]  # sorted
    entity: NDArray[np.intp]  # each record's place in `entities`
    period: NDArray[np.int64]
    record: NDArray[np.intp]  # of each row; -1 where the row is left out
    day: NDArray[np.int64]  # of each row, as 20070930
    resample: str | None  # how the dates within a period make its value, if it has several
    duplicates: str | None  # which of the values for one date counts
    fiscal: bool  # the periods were written as fiscal years

    @property
    def columns(self) -> dict[str, Column]:
        """The series, and what else the table holds."""
        return self.rows.series | self.rows.beside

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

    def values(
        self, column: Column, parse: Callable[[pd.Series, str], Floats], *, flags: bool = False
    ) -> Floats:
        """A number for each record. `flags` are never averaged: a period with a 1 is 1."""
        parsed, record = parse(column.cells, column.where), self.record[column.rows]
        given = np.flatnonzero(~np.isnan(parsed) & (record >= 0))
        parsed, record = parsed[given], record[given]
        values = np.full(len(self.period), np.nan)
        values[record] = parsed
        if (values[record] == parsed).all():
            return values
        cells = pd.DataFrame({"record": record, "day": self.day[column.rows[given]], "x": parsed})
        cells = cells.sort_values(["record", "day"], kind="stable")
        alike = cells.groupby(["record", "day"] if self.resample else ["record"])["x"]
        if self.duplicates in (None, "refuse"):
            differs = cells["x"] != alike.transform("first")
            if differs.any():
                second = differs.idxmax()
                first = (alike.ngroup() == alike.ngroup()[second]).idxmax()
                raise self._conflict(column, given[first], given[second])
        how = "first" if self.duplicates in (None, "refuse") else self.duplicates
        found = alike.agg("max" if flags and how == "mean" else how)
        if self.resample:
            found = found.groupby("record").agg("max" if flags else self.resample)
        values[found.index] = found
        return values

    def _conflict(self, column: Column, *cells: int) -> ConflictError:
        record = self.record[column.rows[cells[0]]]
        first, second = (
            f"{text_of(column.cells.iloc[cell])} ({place(column.cells.index[cell])})"
            for cell in cells
        )
        return ConflictError.of(
            "{where}: {entity} has both {first} and {second} in {period}. If the rows are versions "
            "of one figure, set {data.duplicates}=first, last or mean. If a column tells them "
            "apart, name it in {data.entity} or {data.series}, or pick rows with "
            "{data.where}.COLUMN=VALUE.",
            where=column.where,
            entity=self.entities[self.entity[record]],
            first=first,
            second=second,
            period=self.frequency.label(self.period[record]),
        )

    def misspelt(self) -> list[str]:
        """Notes on entities with a row or two, where one of a similar name has none."""
        counts = np.bincount(self.entity)
        if len(counts) > 1000 or np.median(counts) < 5:
            return []
        notes, established = [], self.entities[counts > 2].tolist()
        for code in np.flatnonzero(counts <= 2):
            name, periods = self.entities[code], self.period[self.entity == code]
            for other in (
                () if re.search(r"\d", name) else get_close_matches(name, established, 1, 0.75)
            ):
                if not np.isin(periods, self.period[self.entities[self.entity] == other]).any():
                    notes.append(
                        f"{name!r} has rows only where {other!r} has none. Is it misspelt?"
                    )
        return notes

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
        texts = self.texts(column)
        last = texts[~texts.index.duplicated(keep="last")]
        found = np.full(len(self.entities), "", dtype=object)
        found[last.index] = last.to_numpy()
        return found

    def aliases(self) -> dict[str, pd.Series]:
        """For each column of names or codes, the identifiers under what it calls them."""
        found = {}
        if self.rows.entity_column is not None:
            found[self.rows.entity_column] = pd.Series(self.entities, self.entities, dtype=object)
        for name, column in self.rows.aliases.items():
            texts = self.texts(column)
            found[name] = pd.Series(
                self.entities[texts.index], split_codes(texts)[0].to_numpy(), dtype=object
            )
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
    _check_strays(cells, period, frequency, where)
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
    return Records(
        *(rows, frequency, entities, keys // span, keys % span, record, day),
        resample=resample,
        duplicates=reading.duplicates,
        fiscal=times.fiscal,
    )


def _check_strays(cells: pd.Series, period: Any, frequency: Frequency, where: str) -> None:
    periods, counts = np.unique(period, return_counts=True)
    before = counts.cumsum()
    for gap in np.flatnonzero(np.diff(periods) > _STRAY_YEARS * frequency):
        early = before[gap] < len(period) / 2
        stray = (period <= periods[gap]) == early
        alone = gap == (0 if early else len(periods) - 2) and len(periods) > 5
        if alone and stray.sum() <= max(2, counts.max() // 2):
            nearest = frequency.label(periods[gap + early])
            problem = f"lies far from all other periods, the nearest being {nearest}. Correct it."
            raise bad_cell(cells, stray, where, problem)


class Numbers:
    """How a table writes numbers: `data.decimal` and `data.missing`."""

    def __init__(self, decimal: str | None, missing: Any) -> None:
        if str(decimal) not in (*_MARKS, "None"):
            check_choice(setting("decimal"), decimal, ("point", "comma"))
        self.decimal = _MARKS.get(str(decimal))
        self.usual: str | None = "."
        marks = as_list(missing)
        self.words = {text_of(mark).casefold() for mark in marks} - {""}
        self.codes = []
        for word in self.words:
            with suppress(ValueError):
                self.codes.append(float(word))

    def parse(self, cells: pd.Series, where: str) -> Floats:
        """The numbers of a column, with NaN where it has one of the marks of a missing value."""
        numbers = parse_numbers(self._masked(cells), where, decimal=self.decimal, usual=self.usual)
        return np.where(np.isin(numbers, self.codes), np.nan, numbers) if self.codes else numbers

    def _masked(self, cells: pd.Series) -> pd.Series:
        if not self.words or pd.api.types.is_numeric_dtype(cells):
            return cells
        return cells.mask(holds(cells, lambda text: text.casefold() in self.words))

    def series(
        self,
        records: Records,
        columns: Mapping[str, Column],
        title: str,
        notes: list[str],
        uses: Callable[[str], bool] | None = None,
    ) -> tuple[dict[str, Floats], dict[str, str]]:
        """The numbers of each series, and the complaint about each that has a bad cell.

        Identifiers and codes are no series, unless a feature `uses` them.
        """
        entity = np.append(records.entity, len(records.entities))[records.record]
        left_out: dict[str, list[str]] = {"identifiers": [], "text": [], "empty": []}
        values, unreadable, numeric = {}, {}, {}
        for name, column in columns.items():
            cells = self._masked(column.cells)
            # A glance is enough for most columns.
            share = share_of_numbers(sampled(cells))
            share = (
                share
                if share >= 0.5
                else share_of_numbers(cells, amounts=bool(uses and uses(name)))
            )
            if np.isnan(share):
                left_out["empty"].append(name)
            elif share < 0.5 and not are_flags(cells):
                left_out["text"].append(name)
            elif is_code(name, cells, entity[column.rows]) and not (uses and uses(name)):
                left_out["identifiers"].append(name)
            else:
                numeric[name] = (column._replace(cells=cells), share >= 0.5)
        unused = "; ".join(f"{listing(names)} ({why})" for why, names in left_out.items() if names)
        if not numeric:
            raise self._no_numbers(title, unused, [columns[name] for name in left_out["text"]])
        marks = decimal_marks(column.cells for column, _ in numeric.values())
        for name, (column, digits) in numeric.items():
            self.usual = next(iter(marks)) if len(marks) == 1 else None if marks else column.decimal
            try:
                values[name] = records.values(column, self.parse if digits else parse_flags)
            except ConflictError:
                raise
            except EwnnError as error:
                unreadable[name] = error.message
        if unused:
            hint = " To use an identifier as a feature, name it in data.features."
            notes.append(f"Not series: {unused}.{hint if left_out['identifiers'] else ''}")
        return values, unreadable

    def _no_numbers(self, title: str, unused: str, wordy: list[Column]) -> EwnnError:
        """Quote a cell, from the column that comes nearest to numbers."""
        problem = f"{title} has no column of numbers besides its entities, periods and events."
        problem += f" Its other columns are {unused}." if unused else ""
        remedy = "If it is a list of events, give it as data.events.path."
        digits = re.compile(r"\d").search
        for column in sorted(wordy, key=lambda c: -holds(sampled(c.cells), digits).mean())[:1]:
            try:
                self.parse(column.cells, column.where)
            except EwnnError as error:
                template = "{problem} {cell} {remedy}"
                return EwnnError.of(template, problem=problem, cell=error.message, remedy=remedy)
            cell = quoted(column.cells[~is_missing(column.cells)].iloc[0])
            remedy = (
                f"{cell} may be a maturity. If it is an amount, name its column in data.features."
            )
        return EwnnError(f"{problem} {remedy}")

    def weights(self, records: Records, column: Column) -> Floats:
        """The numbers of a column of sizes."""

        def sizes(cells: pd.Series, where: str) -> Floats:
            numbers = self.parse(cells, where)
            if (bad := (numbers < 0) | np.isinf(numbers)).any():
                raise bad_cell(cells, bad, where, "cannot be a weight (data.weight).")
            return numbers

        return records.values(column, sizes)
