"""The labels of rows, where a table leaves them to the eye: given once, nested or repeated."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import listing, setting
from ewnn.settings import as_list
from ewnn.tables.layouts.framing import Contents, is_unnamed
from ewnn.tables.layouts.roles import LABEL_WORDS, count_distinct, holds_times, is_text, named_like
from ewnn.tables.values.cells import (
    bad_cell,
    distinct,
    find_column,
    holds,
    is_missing,
    text_of,
    typed,
)
from ewnn.tables.values.countries import are_countries
from ewnn.tables.values.numbers import are_flags, is_value

_GLANCE = 500  # rows that show whether labels are left out


def with_whole_labels(contents: Contents, fill_down: Any) -> Contents:
    """Each row with all its labels. Unless `fill_down` names columns, those that need it are."""
    table, key = contents.table, setting("fill_down")
    names = [find_column(table, name, key, contents.title) for name in as_list(fill_down or [])]
    if fill_down is None and table.head(_GLANCE).astype(object).fillna("").eq("").any(axis=None):
        labels = _label_columns(table.head(_GLANCE))
        for outer, inner in pairwise(labels):
            if (members := _members(table[outer], table[inner])) is not None:
                contents.note("Took the members of groups from {column!r}.", column=inner)
                table = table.assign(**{outer: members, inner: members})
        if names := _given_once(table, labels):
            template = "Filled each label of {columns} down over empty cells ({data.fill_down})."
            contents.note(template, columns=listing(map(repr, names)))
    if not names:
        return replace(contents, table=table)
    alone = np.all([_empty(cells) for _, cells in table.drop(columns=names).items()], axis=0)
    heading = alone & np.roll(np.any([_empty(table[name]) for name in names], axis=0), -1)
    inside = ~_block_below(table, names) if fill_down is None else True
    filled = {name: _filled(table[name]).where(inside | ~_empty(table[name])) for name in names}
    return replace(contents, table=table.assign(**filled)[~heading])


def _empty(cells: pd.Series) -> NDArray[np.bool_]:
    return cells.isna().to_numpy() if cells.dtype.kind != "O" else ~holds(cells, bool)


def _filled(cells: pd.Series) -> pd.Series:
    return cells.mask(_empty(cells)).ffill()


def _label_columns(table: pd.DataFrame) -> list[str]:
    named = [n for n in named_like(table, LABEL_WORDS) if 2 * table[n].nunique() <= len(table) + 2]
    wordy = [n for n, c in table.items() if n in named or is_text(c) or holds_times(c)]
    return [name for name in wordy if name in named or not are_flags(table[name])]


def _members(outer: pd.Series, inner: pd.Series) -> pd.Series | None:
    """The innermost names, where some rows stand in groups: `Partner countries`, then `Kenya`."""
    within = ~_empty(inner.head(10 * _GLANCE))
    adjacent = 2 * (within[1:] & within[:-1]).sum() >= within.sum() > 0  # unlike labels given once
    whole = within.all() and not is_unnamed(str(inner.name))
    if whole or not adjacent or not is_text(inner) or holds_times(inner) or holds_times(outer):
        return None
    within, group = ~_empty(inner), _filled(outer)
    pairs = pd.DataFrame({"group": group, "member": inner})[within].drop_duplicates()
    alone = outer[~within].map(text_of)
    # Items and remarks recur under several names, or leave some rows of one without.
    nested = pairs["member"].is_unique and pairs["group"].duplicated(keep=False).all()
    nested &= alone.all() and not alone.isin(outer[within].map(text_of)).any()
    countries = are_countries(alone.unique()) > are_countries(pairs["member"].to_numpy())
    return inner.where(within, outer) if nested and not countries else None


def _given_once(table: pd.DataFrame, labels: list[str]) -> list[str]:
    """The columns that label only the first row of each block, if the rows need that label."""

    def is_sparse(cells: pd.Series) -> bool:
        given = ~_empty(cells)
        own = cells[given].to_numpy()
        blocks = (given[:-1] > given[1:]).sum()
        return given[0] and (own[1:] != own[:-1]).all() and 2 * blocks > len(own)

    sparse = [name for name in labels if is_sparse(table[name].head(_GLANCE))]
    if not sparse:
        return []
    table = table[~_block_below(table, sparse)]
    keys = {name: _filled(table[name]) if name in sparse else table[name] for name in labels}
    whole = count_distinct(np.zeros(len(table), int), *(keys[n] for n in labels if n not in sparse))
    return sparse if whole < len(table) == count_distinct(*keys.values()) else []


def _block_below(table: pd.DataFrame, sparse: list[str]) -> NDArray[np.bool_]:
    """Last rows that stand apart and have labels of their own, as a summary does."""
    labels = _label_columns(table.head(_GLANCE))
    amounts = [_empty(cells) for name, cells in table.items() if name not in labels]
    apart = np.all(amounts, axis=0) | (np.diff(table.index, prepend=table.index[0]) > 1)
    after = np.cumsum(np.any([~_empty(table[n]) for n in sparse], axis=0)[::-1])[::-1] == 0
    below = np.cumsum(apart & after) > 0
    return below & _are_strangers(table.drop(columns=sparse), below).all()


def _are_strangers(table: pd.DataFrame, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Of these rows, those that have labels, and none that any other row has."""
    labelled, known = np.zeros((2, rows.sum()), dtype=bool)
    for name in _label_columns(table[~rows].head(_GLANCE)) if rows.any() else ():
        given = ~_empty(table[name][rows])
        labelled |= given
        known |= given & table[name][rows].isin(table[name][~rows]).to_numpy()
    return labelled & ~known


def dated_rows(contents: Contents, table: pd.DataFrame, time: str, where: str) -> pd.DataFrame:
    """The table without the rows of remarks, codes or sums, which have no period."""
    cells = table[time]
    least = 3 if holds_times(cells) else 1  # signs in a period
    undated = ~holds(cells, lambda text: len(text) >= least and is_value(text))
    if not 0 < undated.sum() < len(table):
        return table
    rows, own = table[undated], cells[undated]
    spare = ~np.any([holds(column, is_value) for _, column in rows.items()], axis=0)
    # Rows with numbers may go only from the ends, and where none could have lost its period.
    if 2 * len(rows) <= len(table) and (spare | _at_edge(undated)[undated]).all():
        worded = holds(own, re.compile(r"[^\W\d]{2}").search) & ~is_missing(own)
        strange = _are_strangers(table.drop(columns=time), undated)
        spare |= ~holds(own, re.compile(r"\d").search) & (strange | worded)
    if spare.any():
        template = "Left out, with no period: row {rows} ({data.rows} says which hold the data)."
        contents.note(template, rows=listing(rows.index[spare]))
    kept = ~table.index.isin(rows.index[spare])
    refuse_unlabelled(cells[kept], undated[kept], where, "gives no period")
    return table[kept]


def _at_edge(rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.minimum.accumulate(rows) | np.minimum.accumulate(rows[::-1])[::-1]


def refuse_unlabelled(
    cells: pd.Series, bad: NDArray[np.bool_], where: str, problem: str, cut: bool = True
) -> None:
    """Stop where the `bad` cells lie as a setting can mend. The parsers name any others.

    Unless rows may be `cut` off, none is taken for a block above or below the data.
    """
    if bad.all() or not bad.any() or cells.index.dtype.kind != "i":
        return
    facts = {"column": typed(str(cells.name)), "first": cells.index[~bad][0]}
    if cut and (_at_edge(bad) == bad).all() and 2 * bad.sum() <= len(bad):
        facts["last"] = cells.index[~bad][-1] if bad[-1] else "null"
        remedy = "If only these hold the data, set {data.rows}=[{first},{last}]. Else correct it."
    elif (bad.sum() > 1 or not cut) and not bad[0] and _empty(cells[bad]).all():
        remedy = "Fill it in or, if the label above it holds, set {data.fill_down}=[{column}]."
    else:
        return
    raise bad_cell(cells, bad, where, f"{problem}. {remedy}", **facts)


def unnumbered(items: pd.Series) -> pd.Series:
    """`2. Loans` is `Loans`, since the numbers change when a statement gains a line."""
    codes, texts = distinct(items)
    bare = [re.sub(r"^(\d+(\.\d+)*[.)]|\d+(\.\d+)+) +(?=\D)", "", text) for text in texts]
    if bare == texts or len({*bare}) < len({*texts}):
        return items
    return pd.Series(np.array(bare, dtype=object)[codes], items.index, name=items.name)


def told_apart(labels: Iterable[str], repeated: Collection[str] | None = None) -> list[str]:
    """A label that is `repeated` goes by the last one before it that is not.

    >>> told_apart(["Bonds", "pledged", "Loans", "pledged"])
    ['Bonds', 'pledged (after Bonds)', 'Loans', 'pledged (after Loans)']
    """
    labels, names, before = list(labels), [], ""
    repeated = repeated or {label for label, count in Counter(labels).items() if count > 1}
    for label in labels:
        names.append(f"{label} (after {before})" if label in repeated and before else label)
        before = before if label in repeated or not label else label
    return names
