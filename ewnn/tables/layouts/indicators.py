"""Which columns name each row's indicator, and which only qualify its value."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, listing
from ewnn.tables.layouts.framing import Contents, is_unnamed
from ewnn.tables.layouts.labels import told_apart, unnumbered
from ewnn.tables.layouts.roles import (
    LABEL_WORDS,
    SERIES_WORDS,
    VALUE_WORDS,
    Roles,
    count_distinct,
    is_text,
    named_like,
    one_if_alike,
)
from ewnn.tables.values.cells import (
    MISSING,
    bad_cell,
    distinct,
    holds,
    is_missing,
    mapped,
    sampled,
    spelling_of,
    split_codes,
    text_of,
)
from ewnn.tables.values.dates import FORECAST, bare_time, stamp
from ewnn.tables.values.numbers import FLAG, may_have_letters

Codes = NDArray[np.intp]

SCALE_WORDS = ("unitmult(iplier)?|scale|powercode(code)?|multiplier",)
_ATTRIBUTE_WORDS = (
    *SCALE_WORDS,
    "obs(ervation)?(status|conf|flag|prebreak|com).*|confstatus|flags?|flagcodes?|footnotes?",
    "decimals?|baseper(iod)?|referenceperiod(code)?|unitcode|timeformat|lastupdated?|breaks",
)

# A colon is a missing value, and its flag says why.
_FLAGGED = re.compile(rf"\s*(?:([-+−]?[\d.,]*\d)({FLAG})|(:)(\s*[a-zA-Z@][a-zA-Z@ ]*))\s*")
_MARK = re.compile(rf"{FLAG}|[a-zA-Z@*†(),; ]{{1,6}}")
_STATUS_CODES = ("obs(ervation)?(status|flag)(v2structure)?|flagcodes?",)
_STATUS_WORDS = ("status|flags?|type|datatype|scenario",)
_FORECAST_CODE = re.compile(r"F|[a-z]{0,2}f[a-z]{0,2}")
_FORECAST_WORD = re.compile(r"(\w: ?)?(forecast|project(ed|ion))", re.IGNORECASE)
_LAST_ACTUAL = ("estimatesstartafter|(latest|last)actual(annual)?(data|year)?",)


def is_sdmx(table: pd.DataFrame) -> bool:
    """In SDMX-CSV every column but one, even one of numbers, describes the observation."""
    return bool(named_like(table.columns, ["obsvalue"]))


def attributes(table: pd.DataFrame) -> list[str]:
    """Columns that qualify a value, such as its status and its number of decimals."""
    return named_like(table.columns, _ATTRIBUTE_WORDS)


def series_columns(
    table: pd.DataFrame, roles: Roles, entity: Codes, slot: Codes, value: list[str], melted: bool
) -> list[str]:
    """The columns that name each row's indicator, if the table is in long form.

    `entity` and `slot` are codes of each row's entity, and of its entity and date.
    """
    value = value if len(value) == 1 else []
    free = [name for name in roles.free(table) if name not in value]
    named, slots = named_like(free, SERIES_WORDS), slot.max() + 1
    named = [name for name in named if holds(table[name], bool).any()]
    certain, likely = melted or is_sdmx(table), []
    if slots < (1 if certain else 0.9) * len(table):
        others = [name for name in free if name not in (*named, *attributes(table))]
        wordy = [name for name in others if value and is_text(table[name])]
        coded = [name for name in others if certain and name not in wordy]
        for columns in ([*named, *wordy], [*named, *wordy, *coded]):
            likely = _parting(table, columns, entity, slot, 1 if certain else 0.99)
            if not coded or count_distinct(slot, *(table[name] for name in likely)) == len(table):
                break
    if not likely and value:
        alone = certain or "value" in roles.found or all(is_text(table[name]) for name in free)
        varied = [name for name in named if certain and count_distinct(table[name]) > 1]
        likely = one_if_alike(table, varied or (named if alone else []))[:1]
    if likely:
        roles.guess(table, "series", [likely], "the indicators")
    return likely


def telling_columns(table: pd.DataFrame, free: list[str], entity: Codes, slot: Codes) -> list[str]:
    """Columns of a few labels or codes that tell apart rows which often repeat a `slot`."""
    if slot.max() + 1 > 0.9 * len(table):
        return []
    few = [name for name in free if 2 * count_distinct(table[name]) <= len(table)]
    found = _parting(table, few, entity, slot, 1)
    keys = [table[name] for name in found]
    # Amounts tell rows apart too, but they do not recur.
    recur = found and 2 * count_distinct(entity, *keys) <= len(table)
    return found if recur and count_distinct(slot, *keys) == len(table) else []


def with_items_told_apart(items: pd.Series, slot: Codes, contents: Contents) -> pd.Series:
    """An item such as `of which pledged`, that always repeats, goes by the item above it.

    That one is sought in the table as it was read, since it may have no values of its own.
    """
    pairs = pd.DataFrame({"item": mapped(items, str), "slot": slot})
    shares = pairs.duplicated(keep=False).groupby(pairs["item"]).mean()
    if items.name not in contents.table or not (repeated := {*shares.index[shares > 0.5]}):
        return items
    whole = contents.table[items.name]
    names = pd.Series(told_apart(mapped(unnumbered(whole), str), repeated), whole.index)
    names = names[items.index.get_level_values(0)].set_axis(items.index)
    names = names.where(pairs["item"].isin(repeated).to_numpy(), pairs["item"].to_numpy())
    if count_distinct(slot, names) < len(items):
        return items
    template = "Named after the item above, since they repeat: {items}."
    contents.note(template, items=listing(map(repr, sorted(repeated)), 3))
    return names


def _parting(
    table: pd.DataFrame, columns: list[str], entity: Codes, slot: Codes, enough: float
) -> list[str]:
    """Few columns that together tell apart the share `enough` of the rows."""
    codes = {name: pd.factorize(table[name], use_na_sentinel=False)[0] for name in columns}
    columns = [name for name in columns if count_distinct(slot, codes[name]) > slot.max() + 1]
    if entity.any():  # a key such as Q:AR:P:A:C tells rows apart by naming the entity again
        columns = [
            n for n in columns if count_distinct(entity, codes[n]) > codes[n].max() + 1
        ] or columns
    named, chosen = named_like(columns, SERIES_WORDS), list[str]()
    reached = slot.max() + 1
    while columns and reached < enough * len(table):
        apart = {n: count_distinct(slot, *(codes[name] for name in (*chosen, n))) for n in columns}
        best = max(
            columns, key=lambda n: (min(apart[n], enough * len(table)), n in named, -codes[n].max())
        )
        if apart[best] == reached:
            break
        chosen, reached = [*chosen, best], apart[best]
    return [name for name in table.columns if name in chosen]


def rows_by_series(table: pd.DataFrame, series: Sequence[str], title: str) -> dict[str, Codes]:
    """The rows of each indicator, under the name that the columns `series` give it."""
    key, parts = np.zeros(len(table), dtype=np.int64), []
    for name in series:
        codes, texts = distinct(split_codes(table[name])[1])
        key = pd.factorize(key * len(texts) + codes)[0]
        parts.append((codes, texts))
    firsts = np.unique(key, return_index=True)[1]
    names = [
        " ".join(filter(None, (texts[codes[row]] for codes, texts in parts))) for row in firsts
    ]
    if "" in names:
        where = f"{title}, column {series[0]!r}"
        raise bad_cell(table[series[0]], key == names.index(""), where, "names no series.")
    usual: dict[str, str] = {}
    merged = [usual.setdefault(spelling_of(name), name) for name in names]
    places, names = pd.factorize(np.array(merged, dtype=object))
    rows = pd.Series(key).groupby(places[key]).indices
    return {name: rows[code] for code, name in enumerate(names)}


def with_flags_joined(table: pd.DataFrame, periods: list[str], title: str) -> pd.DataFrame:
    """A period may stand over two columns, of its values and of their flags, in either order."""
    pairs = [(a, b) for a, b in pairwise(table.columns) if a in periods and is_unnamed(b)]
    crowded = []
    for name, following in pairs:
        cells, flags = table[name], table[following]
        if not _are_marks(flags):
            if not _are_marks(cells) and not is_text(flags):
                crowded.append(following)
            if not _are_marks(cells) or is_text(flags):
                continue
            cells, flags = flags, cells
        cells, flags = cells.astype(object), flags.map(text_of).str.lower()
        flagged = holds(flags, lambda text: re.fullmatch(FLAG, f" {text}")) & ~is_missing(cells)
        cells[flagged] = cells[flagged].astype(str) + " " + flags[flagged].astype(str)
        table = table.drop(columns=following).assign(**{name: cells})
    if len(crowded) > 1:
        raise EwnnError(
            f"{title} has several columns of numbers under one period, such as {crowded[0]}, and "
            "nothing names them. Add a row that does, or write headers like 'Loans 2007'."
        )
    return table


def _are_marks(cells: pd.Series) -> bool:
    return bool(holds(cells, lambda text: text.lower() in MISSING or _MARK.fullmatch(text)).all())


def observed(
    contents: Contents, keys: Collection[str], time: pd.Series, years: Any, keep_projections: bool
) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """The table without flags, and the rows of it that are observations.

    `keys` are columns that hold no values. `time` has each row's period as it is written, and
    `years` its year, where known.
    """
    projected, blanked, flags = holds(time, FORECAST.search), 0, set[str]()
    table = contents.table
    keys = {*keys, *named_like(table.columns, LABEL_WORDS)}
    for name in table.columns:
        if name not in keys and (found := _unflagged(table[name])):
            cells, marks = found
            flags |= set(marks) - {""}
            forecast = holds(marks, lambda mark: _FORECAST_CODE.fullmatch(mark.strip("()")))
            if named_like([name], VALUE_WORDS):
                projected |= forecast
            elif not keep_projections:  # the row has other values too
                cells, blanked = cells.mask(forecast, ""), blanked + int(forecast.sum())
            table = table.assign(**{name: cells})
    if flags:
        contents.note("Dropped the flags after values: {flags}.", flags=listing(sorted(flags)))
    for name in named_like(table.columns, _STATUS_CODES):
        projected |= holds(table[name], _FORECAST_CODE.fullmatch)
    for name in named_like(table.columns, (*_STATUS_CODES, *_STATUS_WORDS)):
        projected |= holds(table[name], _FORECAST_WORD.match)
    for name in named_like(table.columns, _LAST_ACTUAL):
        if years is not None:
            projected |= years > _last_actual(table[name])
        table = table.drop(columns=name)
    if count := int(projected.sum()) + blanked:
        done = "Kept" if keep_projections else "Left out ({data.projections}=keep keeps them)"
        contents.note(done + ": {count:,} values that are marked as projections.", count=count)
    return table, ~projected | keep_projections


def _unflagged(cells: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """The numbers and the flags of a column of numbers that has some flags."""
    if cells.dtype.kind != "O" or isinstance(cells.dtype, pd.CategoricalDtype):
        return None
    if not holds(sampled(cells), lambda text: text[:1] in "-+−.:0123456789").mean() >= 0.5:
        return None
    flagged = may_have_letters(cells)
    text = cells[flagged].astype("str")
    parts = text.str.extract(f"^(?:{_FLAGGED.pattern})$")
    found = parts.notna().any(axis=1).to_numpy()
    if text.str.contains(r"(?i)\d ?[km]\s*$").any():  # beside 950 k, the b of 1.2 b is billions
        found = found & (parts[1].str.strip() != "b").to_numpy()
    if not found.any():
        return None
    flagged[flagged], parts = found, parts[found].fillna("")
    cells, marks = cells.copy(), pd.Series("", cells.index, dtype=object)
    cells[flagged] = (parts[0] + parts[2]).to_numpy()
    marks[flagged] = (parts[1] + parts[3]).str.strip().to_numpy()
    return cells, marks


def _last_actual(cells: pd.Series) -> NDArray[np.float64]:
    """Rows that give no year take the usual one, since their last years are projections too."""
    years = mapped(cells, lambda text: getattr(stamp(bare_time(text)), "year", np.nan), float)
    usual = np.inf if np.isnan(years).all() else np.nanmedian(years)
    return np.where(np.isnan(years), usual, years)
