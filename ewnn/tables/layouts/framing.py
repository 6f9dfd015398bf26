"""The table within a grid of cells: below any titles, above any footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import Doubt, EwnnError, Message, check_whole, listing, setting
from ewnn.tables import limits
from ewnn.tables.formats.files import Data, read_cells
from ewnn.tables.values.cells import MISSING, letter, quoted, text_of
from ewnn.tables.values.dates import looks_like_time
from ewnn.tables.values.numbers import is_value

_EDGE = 100  # rows at either end in which titles and footnotes are looked for
LETTERED = re.compile(r" column [A-Z]+$")  # follows a header that several columns have
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_REMARK = re.compile(r"[#*(†©]|\d+[/)] |[^:]*:( |$)|(\S+ ){4}|(sources?|notes?)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Contents:
    """A table, with what was learned in reading it."""

    title: str
    table: pd.DataFrame
    above: pd.DataFrame  # the text of titles, header and legends, under the table's columns
    notes: list[str]  # each guess, and what was left out
    file: str = ""
    sheet: str = ""  # or the file within a zip
    decimal: str | None = "."  # the mark to assume where the cells leave it open
    titles: Sequence[Sequence[str]] = ()  # the filled cells of each row above the header
    header: int = 1  # the number of the row that names the columns

    def note(self, template: str, kind: type[Message] = Message, /, **facts: Any) -> None:
        """Add a note. The template may use `{title}`, as may that of an error."""
        self.notes.append(kind(template, title=self.title, **facts))

    def error(self, template: str, /, **facts: Any) -> EwnnError:
        """An error about this table."""
        return EwnnError.of(template, title=self.title, **facts)


def read_table(path: Data, **reading: Any) -> pd.DataFrame:
    """The cells alone of `read_contents`."""
    return read_contents(path, **reading).table


def read_contents(
    path: Data,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    rows: Sequence[int | None] | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    title: str | None = None,
    entity_row: int | None = None,
) -> Contents:
    """One table of a file in any format, without its titles and footnotes.

    conf/data/file.yaml explains the settings. `columns` spares reading the others of a Parquet
    file. `entity_row` names entities, so it may be the header even if all numbers.
    """
    if header is not None:
        check_whole(setting("header"), header, 1, limits.MAX_ROWS)
    span = (None, None) if rows is None else rows
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise EwnnError.of(
            "{data.rows} takes the first row and the last, as in [3,40] or [3,null]."
        )
    for row in (row for row in span if row is not None):
        check_whole(setting("rows"), row, 1, limits.MAX_ROWS)
    if isinstance(path, pd.DataFrame):
        return _within(_typed(path, title or "The DataFrame"), *span)
    if not isinstance(path, str | Path):
        raise EwnnError(f"A table is a file's path or a DataFrame, not {type(path).__name__}.")
    file = Path(path).expanduser()
    title, notes = title or file.name, list[str]()
    cells = read_cells(file, title, sheet, encoding, columns, notes)
    if cells.named:
        return replace(_within(_typed(cells.grid, title), *span), file=file.name, sheet=cells.sheet)
    grid = cells.grid
    whole = Contents(title, grid, grid, notes, file.name, cells.sheet, cells.decimal)
    contents = _within(_framed(whole, header, entity_row, *span), *span)
    if cells.widths is None:
        return replace(contents, table=_with_numbers_typed(contents.table))
    _check_widths(contents, grid, cells.widths)
    return contents


def _within(contents: Contents, first: int | None, last: int | None) -> Contents:
    """Only the rows that `data.rows` names. A newer file may have grown past them."""
    table = contents.table.loc[first:last]
    if table.empty:
        raise contents.error("{title} has nothing in those rows ({data.rows}).")
    seam = _rows(contents.table.loc[table.index[-1] :].head(2)).values()
    if len(seam) == 2 and len({tuple(map(is_value, cells)) for cells in seam}) == 1:
        contents.note("The table of {title} goes on past row {n} ({data.rows}).", Doubt, n=last)
    return replace(contents, table=table)


def _framed(
    contents: Contents, header: int | None, entity_row: int | None, start: Any, end: Any
) -> Contents:
    """The contents with their grid cut down to the table, whose rows may be known."""
    grid, title = contents.table, contents.title
    blank = _blank_cells(grid)
    rows = pd.Series(~blank.all(axis=1), grid.index)
    if not rows.any():
        raise EwnnError(f"{title} is empty.")
    if header is None:
        # Of several tables under each other, the header is that of the one in which the rows lie.
        filled = rows.index[rows]
        opening = filled[(np.diff(filled, prepend=-1) > 1) & (filled < (start or 0))]
        header = _header_row(
            grid.loc[filled[filled >= max(opening, default=0)][:_EDGE]], entity_row, title
        )
        if (rows.index[rows] < header).any():
            contents.note("Took row {row} as the header ({data.header}).", row=header)
    elif not rows.get(header, False):
        raise contents.error("{title} has nothing in row {row} ({data.header}).", row=header)
    titles = [*filter(None, _rows(grid[grid.index < header].tail(_EDGE)).values())]
    body = rows & (rows.index >= max(header + 1, start or 0))
    named = ~blank[grid.index.get_loc(header)]
    numbers = rows.index[body]
    top, bottom = grid.loc[numbers[:_EDGE]], grid.loc[numbers[-_EDGE:]]
    remarks = [] if end else _footnotes(bottom, named.sum())
    remarks += [] if start else _legends(top, int(named.argmax()))
    if left_out := sorted({*remarks}):
        contents.note(
            "Left out as legends, totals or footnotes: row {rows}.", rows=listing(left_out)
        )
        body[left_out] = False
    grid = grid.loc[:, named | ~blank[body.to_numpy()].all(axis=0)]
    grid = grid.set_axis(_column_names(grid.loc[header], contents.notes), axis=1)
    # Files that were pasted together repeat their header.
    again = grid[body & (grid.iloc[:, -1] == grid.loc[header].iloc[-1])]
    body[again.index[(again == grid.loc[header]).all(axis=1)]] = False
    if not body.any():
        raise EwnnError(f"{title} has no rows below its header, row {header}.")
    first, last = np.flatnonzero(body)[[0, -1]]
    table = grid.iloc[first : last + 1]  # a view, where a choice of rows would be a copy
    table = table if body.iloc[first:last].all() else grid[body]
    above = grid.iloc[:first][rows.iloc[:first]].head(2 * _EDGE).map(text_of)
    return replace(contents, table=table, above=above, titles=titles, header=header)


def _check_widths(contents: Contents, grid: pd.DataFrame, widths: dict[int, int]) -> None:
    """A delimiter too many or too few moves values into their neighbours' columns."""
    rows, title = contents.table.index, contents.title
    wanted, usual = widths.get(contents.header, widths[0]), widths[0]
    uneven = {row: width for row, width in widths.items() if row in rows}
    # Subheadings hold no values. Many short rows show an export that leaves off empty cells.
    short = [row for row, width in uneven.items() if width < min(wanted, usual)]
    short = [row for row in short[:1000] if any(map(is_value, grid.loc[row]))]
    spilled = (grid.iloc[:, wanted:].loc[rows] != "").any(axis=1)
    faulty = [row for row, width in uneven.items() if width > max(wanted, usual)]
    faulty += [*rows[spilled][:1], *(short if len(short) < 3 else ())]
    if faulty:
        raise EwnnError(
            f"{title}, row {min(faulty)}, has {widths.get(min(faulty), usual)} cells, but the "
            f"header has {wanted}. Give every row a cell for each column, and put quotes around "
            "cells that hold the delimiter."
        )
    if short:
        contents.note("Took the last cells as missing in short rows, from row {n} on.", n=short[0])


def _with_numbers_typed(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of a sheet that hold only numbers become floats, which need no parsing."""
    columns = {}
    for name, values in zip(table.columns, table.to_numpy().T, strict=True):
        filled = values != ""
        if set(map(type, values[filled])) <= {float, int}:
            values = np.where(filled, values, np.nan).astype(float)
        columns[name] = pd.Series(values, table.index, dtype=values.dtype)
    return pd.DataFrame(columns)


def _typed(frame: pd.DataFrame, title: str) -> Contents:
    limits.check_shape(len(frame), frame.shape[1], title)
    index = frame.index
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(text_of, name)) for name in frame.columns], axis=1)
    if any(index.names) or index.nlevels > 1 or index.dtype.kind not in "iu":
        repeated = all(name in frame.columns for name in index.names)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
    if frame.empty:
        raise EwnnError(f"{title} has no rows.")
    notes: list[str] = []
    names = _column_names(pd.Series(list(frame.columns), dtype=object), notes)
    table = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Contents(title, table, pd.DataFrame([names], [1], names), notes)


def _rows(grid: pd.DataFrame) -> dict[int, list[str]]:
    """The texts of each row's filled cells."""
    rows = zip(grid.index, grid.to_numpy(dtype=object), strict=True)
    return {number: [*filter(None, map(text_of, cells))] for number, cells in rows}


def _blank_cells(grid: pd.DataFrame) -> NDArray[np.bool_]:
    """The cells that hold nothing, or only spaces."""
    if isinstance(grid.dtypes.iloc[0], pd.StringDtype):
        return np.array([(cells == "") | cells.str.isspace() for _, cells in grid.items()]).T
    return np.frompyfunc(lambda cell: isinstance(cell, str) and not cell.strip(), 1, 1)(
        grid.to_numpy()
    ).astype(bool)


def _header_row(grid: pd.DataFrame, entity_row: int | None, title: str) -> int:
    """Of the wide rows above the first values, the one with the most distinct cells."""
    rows = {number: cells for number, cells in _rows(grid).items() if cells}
    rows = dict(islice(rows.items(), _EDGE if grid.shape[1] < 200 else 20))
    rows = rows or {grid.index[-1]: [" "]}  # only invisible signs
    width = max(map(len, rows.values()))
    candidates: list[int] = []
    for number, cells in rows.items():
        if candidates and any(map(is_value, cells)):
            wider = len(set(cells)) > len(set(rows[candidates[-1]]))
            if wider and not entity_row and sum(map(looks_like_time, cells)) > len(cells) / 2:
                candidates.append(number)  # periods across, below a row of captions
            break
        size = len(cells) + (len(cells) == grid.shape[1] - 1 and not text_of(grid.at[number, 0]))
        if 2 * size > width and size >= min(3, width) and cells[0][0] != "#":  # but for a corner
            candidates.append(number)
    else:
        candidates = candidates[:1] or [next(iter(rows))]  # a table of text alone
    # "Country:" beside a name is a title.
    best = max(candidates, key=lambda number: (len(set(rows[number])), rows[number][0][-1] != ":"))
    values = [cell for cell in rows[best] if is_value(cell)]
    periods_across = 2 * sum(map(looks_like_time, values)) > len(values)
    if 2 * len(values) >= len(rows[best]) and not periods_across:
        if entity_row in rows:
            return entity_row
        template = (
            "{title}, row {row}, holds values where the names of columns should be, such as "
            "{cell}. Add a header row, or give its number in {data.header}. If these are the "
            "numbers of banks, set {data.entity}=row{row}."
        )
        raise EwnnError.of(template, title=title, row=best, cell=quoted(values[0]))
    return best


def _legends(body: pd.DataFrame, stub: int) -> list[int]:
    """Rows of units, captions or column numbers below the header. Column `stub` labels rows."""
    top, found = _rows(body.head(8)), []
    if any(map(_has_data, top.values())):
        for number, cells in top.items():
            label = text_of(body.loc[number].iloc[stub])
            words = [cell for cell in cells[bool(label) :] if cell.lower() not in MISSING]
            if _numbers_columns(cells, top):
                found.append(number)
                break
            # "1980, 1989" beside a country is data too.
            if not words or _has_data(cells) or (label and words[0][0].isdigit()):
                break
            found.append(number)
    return found


def _numbers_columns(cells: list[str], rows: dict[int, list[str]]) -> bool:
    """A row of 1, 2, 3 and so on, perhaps after A and B, that has a number above some names."""
    letters = len([cell for cell in cells[:3] if re.fullmatch("[A-CА-В]", cell)])
    numbers = [cell.strip("()") for cell in cells[letters:]]
    counts = len(cells) > 2 and numbers == [str(n + 1) for n in range(len(numbers))]
    others = [row for row in rows.values() if row is not cells]
    if letters:
        return counts and letters > 1 and len(numbers) > 1
    return counts and any(not is_value(c) and c.lower() not in MISSING for r in others for c in r)


def _footnotes(body: pd.DataFrame, width: int) -> list[int]:
    """Totals and remarks at the end: rows that read like one, or stand apart, and all below."""
    bottom = _rows(body.tail(_EDGE))
    numbers, first = list(bottom), len(bottom)
    for place in range(len(numbers) - 1, 0, -1):
        cells = bottom[numbers[place]]
        short, total = len(cells) <= min(2, width - 1), _SUMMARY.fullmatch(cells[0])
        remark: Any
        if _has_data(cells[1:]):
            remark = (total and len(cells) < width) or (short and cells[0].endswith(":"))
        else:
            remark = _REMARK.match(cells[0]) or (short and numbers[place] > numbers[place - 1] + 1)
        if remark:
            first = place
        elif not short:
            break
    return numbers[first:]


def _has_data(cells: Sequence[str]) -> bool:
    return any(is_value(cell) or cell.lower() in ("yes", "no", "true", "false") for cell in cells)


def _column_names(header: pd.Series, notes: list[str]) -> list[str]:
    """`header` is indexed by place. Unnamed and repeated columns go by their letter.

    Where every period heads neighbouring columns, it counts as merged over them.
    """
    names = [re.sub(r" 00:00:00$", "", text_of(cell)) for cell in header]
    merged = {name for name, after in pairwise(names) if name == after and looks_like_time(name)}
    if len(merged) > 1 and merged == {*filter(looks_like_time, names)}:
        names = ["" if new in merged and new == old else new for old, new in pairwise(["", *names])]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        shown = listing(map(repr, repeated))
        notes.append(Message("Several columns are called {names}.", names=shown))
    return [
        f"{name} column {letter(place)}".strip() if not name or name in repeated else name
        for place, name in zip(header.index, names, strict=True)
    ]


def is_unnamed(name: str) -> bool:
    """Did this column have no header?"""
    return bool(re.fullmatch(r"column [A-Z]+|Unnamed: \d+", name))
