"""Does the panel that a table was read as make sense? The answer rests on no guess.

Each check says what it saw, and names the setting that settles it. What the settings already say
is not questioned.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.records import Records
from ewnn.errors import Doubt, EwnnError, Message, listing
from ewnn.tables.layouts.entities import is_total
from ewnn.tables.layouts.indicators import SCALE_WORDS
from ewnn.tables.layouts.roles import (
    ENTITY_WORDS,
    VENDORS_CODES,
    Roles,
    are_items,
    count_distinct,
    is_text,
    named_like,
)
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import bad_cell, mapped, typed
from ewnn.tables.values.countries import is_aggregate, iso3
from ewnn.tables.values.numbers import Floats, are_flags

_STRAY_YEARS = 25
_MOST_ROWS = 100_000  # in which sums are sought; a larger table gives only some of its periods
_MOST_SERIES = 10
_CHANCE = 11  # a series takes any real entity for a sum with a chance below exp(-11)

Whole = NDArray[np.int64]


def check_entities(records: Records, roles: Roles, uses: Callable[[str], bool]) -> None:
    """Stop where the guessed entities are measurements or row numbers, or the series entities."""
    if roles.given["entity"] is not None:
        return
    rows, entities = records.rows, records.entities
    column = rows.entity_column or "none"
    certain = named_like([column], (*ENTITY_WORDS[:4], VENDORS_CODES)) and not iso3([column])[0]
    series = [n for n, c in rows.series.items() if not is_text(c.cells) and not are_flags(c.cells)]
    across = not any(map(uses, series)) and _are_entities(series, records, bool(certain))
    fleeting = np.ptp(records.period) and len(entities) > max(4, 0.8 * len(records.period))
    if _are_measurements(records):
        seen = "The entities of {title}, from the column {column}, are measurements: {entities}."
    elif fleeting and not certain:
        seen = "{title} has about as many entities as rows, in the column {column}: {entities}."
    elif across:
        seen = "The series of {title} seem to be entities: {series}."
    else:
        return
    better = rows.series_source if across else _other_entities(records)
    remedy = "Set {data.entity}={better}." if better else "Add a column of entities."
    raise EwnnError.of(
        f"{seen} {remedy} If it was read rightly, set {{data.entity}}={{column}}.",
        title=roles.title,
        column=typed(column),
        better=better,
        entities=listing(entities, 3),
        series=listing(series, 3),
    )


def _are_entities(series: list[str], records: Records, certain: bool) -> bool:
    """Are they all countries, or the numbers of banks, or do the entities merely group them?"""
    rows, several = records.rows, len(records.entities) > 1
    if len(series) < 2:
        return False
    owners = (np.unique(records.entity[records.record[rows.series[n].rows]]) for n in series)
    itemised = rows.series_source.startswith("row") or are_items(series, rows.series_source)
    if not itemised and len(series) > len(records.entities) > 1 and {*map(len, owners)} == {1}:
        return True
    codes = iso3(series, exact=True)
    countries = any(codes) and all(c or is_aggregate(n) for c, n in zip(codes, series, strict=True))
    if several:  # a vendor's items, such as `at` and `ni`, only look like countries
        return countries and not certain and not all(map(str.islower, series))
    return countries or (rows.entity is None and all(map(str.isdigit, series)))


def _are_measurements(records: Records) -> bool:
    """Numbers that never share a period, and have decimals or come and go."""
    numbers = pd.to_numeric(records.entities, errors="coerce")
    if len(numbers) < 3 or np.isnan(numbers).any():
        return False
    fleeting = (numbers % 1).any() and 2 * len(numbers) > len(records.period)
    alone = len(np.unique(records.period)) == len(records.period)
    changes = np.count_nonzero(np.diff(records.entity[np.argsort(records.period)])) if alone else 0
    return bool(fleeting or (alone and ((numbers % 1).any() or changes >= len(numbers))))


def _other_entities(records: Records) -> str | None:
    """What else tells the rows of a date apart: nothing, or a column whose values recur."""
    if count_distinct(records.day) == len(records.day):
        return "none"
    for name, column in records.columns.items():
        cells, whole = column.cells, len(column.rows) == len(records.day)
        recur = whole and 2 * count_distinct(cells) <= len(cells)
        if recur and count_distinct(records.day, cells) == len(cells):
            return typed(name)
    return None


def check_years(records: Records) -> None:
    """Stop at a row or two far from all others, whose year is mistyped."""
    time, period, frequency = records.rows.time, records.period[records.record], records.frequency
    periods, counts = np.unique(period, return_counts=True)
    before = counts.cumsum()
    for gap in np.flatnonzero(np.diff(periods) > _STRAY_YEARS * frequency):
        early = before[gap] < len(period) / 2
        stray = (period <= periods[gap]) == early
        alone = gap == (0 if early else len(periods) - 2) and len(periods) > 5
        if alone and stray.sum() <= max(2, counts.max() // 2):
            nearest = frequency.label(periods[gap + early])
            problem = f"lies far from all other periods, the nearest being {nearest}. Correct it."
            raise bad_cell(time.cells, stray, time.where, problem)


def mixed_scales(records: Records) -> list[str]:
    """A note where one series is in millions here and in billions there."""
    rows = records.rows
    for name in named_like(rows.beside, SCALE_WORDS)[:1]:
        scales = pd.Series(mapped(rows.beside[name].cells, str), rows.beside[name].rows)
        scales = scales[scales != ""]
        mixed = [n for n, own in rows.series.items() if scales.reindex(own.rows).nunique() > 1]
        if mixed:
            template = (
                "{column!r} varies within {series}, and values are taken as written. "
                "Use growth rates or ratios of them, or keep one scale with {data.where}."
            )
            return [Message(template, column=name, series=listing(mixed, 3))]
    return []


def check_frequency(records: Records, title: str, needed: bool, notes: list[str]) -> None:
    """Year ends that differ by entity, or one mistyped month, make a finer frequency appear."""
    steps = np.diff(records.period)[np.diff(records.entity) == 0]
    if records.frequency != Frequency.ANNUAL and len(steps) and np.median(steps) >= 2:
        doubt = (
            f"The periods of {title} look {records.frequency.adjective}, but most rows lie "
            f"{np.median(steps):g} {records.frequency.unit}s apart. Set data.frequency to annual, "
            "quarterly or monthly."
        )
        if needed:
            raise EwnnError(doubt)
        notes.append(doubt)


def misspelt(records: Records) -> list[str]:
    """Notes on entities with a row or two, where one of a similar name has none."""
    counts = np.bincount(records.entity)
    if len(counts) > 1000 or np.median(counts) < 5:
        return []
    notes, established = [], records.entities[counts > 2].tolist()
    for code in np.flatnonzero(counts <= 2):
        name, periods = records.entities[code], records.period[records.entity == code]
        near = [] if re.search(r"\d", name) else get_close_matches(name, established, 1, 0.75)
        theirs = records.period[records.entities[records.entity] == near[0]] if near else ()
        if near and not np.isin(periods, theirs).any():
            notes.append(f"{name!r} has rows only where {near[0]!r} has none. Is it misspelt?")
    return notes


def without_aggregates(records: Records, noun: str, notes: list[str]) -> Records:
    """A sum of entities has no events of its own, so it would pass for a tranquil entity."""
    codes, labels = records.entities, records.rows.labels
    names = codes if labels is None else np.where(found := records.newest(labels), found, codes)
    named = np.array([is_total(name) for name in names], dtype=bool)
    if noun == "country":
        real = np.array([*map(bool, iso3(codes, exact=True))])
        real |= np.array([*map(bool, iso3(names, exact=True))])
        grouped = [is_aggregate(c) or is_aggregate(n) for c, n in zip(codes, names, strict=True)]
        named = (named | (np.array(grouped) & real.any())) & ~real
    named &= not named.all()
    if named.any():
        template = "Left out as aggregates ({data.aggregates}=keep keeps them): {names}."
        notes.append(Message(template, names=listing(names[named])))
    if (summed := _sums(records, named)).any():
        template = (
            "Left out, since each equals the sum of its neighbours in the table: {names}. If they "
            "are real entities, set {data.aggregates}=keep."
        )
        notes.append(Doubt(template, names=listing(names[summed], 20)))
    return records.only(~(named | summed)[records.entity]) if (named | summed).any() else records


def _sums(records: Records, known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The entities, besides the `known` sums, whose amounts add up those of their neighbours."""
    summed, amounts = known.copy(), _amounts(records) if len(known) > 2 else []

    def beyond_chance(cells: pd.DataFrame, side: int, fewest: int = 2) -> NDArray[np.bool_]:
        cells = cells[~summed[cells["entity"]]][:: side or 1]
        sums, members = _sums_above(cells) if side and len(cells) else _sums_of_all(cells)
        evidence = _evidence(cells, sums, members * (members >= fewest))
        return np.bincount(cells["entity"], evidence, len(known)) > _CHANCE + np.log(len(known))

    sides = set()  # on which the sums of this table stand
    for _ in range(3):  # sums of sums show once the inner ones are gone
        # Series move together, so their evidence does not add up: one must suffice.
        found = [(side, beyond_chance(cells, side)) for side in (1, -1, 0) for cells in amounts]
        if not (found := [(side, own) for side, own in found if own.any()]):
            break
        summed |= np.any([own for _, own in found], axis=0)
        sides |= {side for side, _ in found if side}
    if len(sides) == 1:  # a group of one repeats its member, in every series
        summed |= np.all([beyond_chance(cells, min(sides), 1) for cells in amounts], axis=0)
    return summed & ~known


def _amounts(records: Records) -> list[pd.DataFrame]:
    """Some series that are never negative, by date and then in the table's order.

    `x` counts in the unit to which they are rounded, and `change` is its last move.
    """
    days = np.unique(records.day)
    chosen = np.isin(records.day, days[:: 1 + len(records.day) // _MOST_ROWS])
    found: list[pd.DataFrame] = []
    for column in [*records.rows.series.values()][: 3 * _MOST_SERIES]:
        kept = chosen[column.rows] & (records.record[column.rows] >= 0)
        cells, rows, values = column.cells[kept], column.rows[kept], np.zeros(1)
        if len(found) < _MOST_SERIES and not is_text(cells):
            with suppress(EwnnError):  # it is named if the series is used
                values = records.numbers(column._replace(cells=cells))
        given = np.isfinite(values) & (values != 0)
        if given.any() and (values := values[given]).min() > 0 and np.ptp(values):
            whole = np.round(values * 10.0 ** (10 - np.ceil(np.log10(values.max())))).astype(int)
            entity, day = records.entity[records.record[rows[given]]], records.day[rows[given]]
            table = pd.DataFrame({"day": day, "entity": entity, "x": whole // np.gcd.reduce(whole)})
            table = table.sort_values("day", kind="stable")
            change = table.groupby("entity")["x"].diff().abs()
            if table.duplicated(["day", "x"]).mean() < 0.5:  # else the entities share the series
                found.append(table.assign(change=change.fillna(np.inf)))
    return found


def _sums_above(cells: pd.DataFrame) -> tuple[Whole, Whole]:
    """The sum of the cells just above each that comes nearest to it, and how many they are."""
    x, day = cells["x"].to_numpy(), cells["day"].to_numpy()
    before, place = np.cumsum(x) - x, np.arange(len(x))
    start = np.searchsorted(before + x / 2, before - x).clip(max=place)
    return before - before[start], (place - start) * (day[start] == day)


def _sums_of_all(cells: pd.DataFrame) -> tuple[Whole, Whole]:
    dated = cells.groupby("day")["x"]
    return (dated.transform("sum") - cells["x"]).to_numpy(), dated.transform("size").to_numpy() - 1


def _evidence(cells: pd.DataFrame, sums: Whole, members: Whole) -> Floats:
    """The log of how much likelier each cell's miss is for a sum than for a real entity.

    A sum mostly hits exactly, else within rounding, and seldom has a slip. A real entity lands
    anywhere between two running sums, unless it has hardly moved since it last did.
    """
    x = cells["x"].to_numpy()
    miss, room = np.abs(sums - x), np.minimum(x / np.maximum(members, 1), cells["change"])
    ratio = room * (0.6 * (miss == 0) + 0.35 / (members + 2))
    return np.log(np.where((members > 0) & (2 * miss <= members + 1), np.maximum(ratio, 1), 0.05))
