"""The table within a grid of cells: below any titles, above any footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.reading.cells import MISSING, text_of
from ewnn.data.reading.names import letter
from ewnn.data.reading.stamps import looks_like_time
from ewnn.errors import EwnnError, listing

_EDGE = 100  # rows at either end in which titles and footnotes are looked for
_NUMBER = re.compile(r"[-+−($€£]*\d[\d.,' ]*(e[+-]?\d+)?[ %)€]*", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_REMARK = re.compile(r"[#*(†©]|\d+[/)] |[^:]*:( |$)|(\S+ ){4}|(sources?|notes?)\b", re.IGNORECASE)


def is_value(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or looks_like_time(text)


def _filled(row: Sequence[Any]) -> list[str]:
    return [text for cell in row if cell != "" and (text := text_of(cell))]


def _rows(grid: pd.DataFrame) -> dict[int, list[str]]:
    return dict(zip(grid.index, map(_filled, grid.to_numpy(dtype=object)), strict=True))


def blank_cells(grid: pd.DataFrame) -> NDArray[np.bool_]:
    if isinstance(grid.dtypes.iloc[0], pd.StringDtype):
        return np.column_stack([cells.str.strip() == "" for _, cells in grid.items()])
    return np.frompyfunc(lambda cell: isinstance(cell, str) and not cell.strip(), 1, 1)(
        grid.to_numpy()
    ).astype(bool)


def header_row(grid: pd.DataFrame, title: str) -> int:
    """Of the wide rows above the first values, the one with the most distinct cells."""
    rows = _rows(grid.head(_EDGE if grid.shape[1] < 200 else 20))
    width = max(map(len, rows.values()))
    candidates: list[int] = []
    for number, cells in rows.items():
        if candidates and any(map(is_value, cells)):
            wider = len(set(cells)) > len(set(rows[candidates[-1]]))
            if wider and sum(map(looks_like_time, cells)) > len(cells) / 2:
                candidates.append(number)  # periods across, below a row of captions
            break
        if 2 * len(cells) > width and len(cells) >= min(3, width) and cells[0][0] != "#":
            candidates.append(number)
    else:
        candidates = candidates[:1] or [next(iter(rows))]  # a table of text alone
    # A row of names has no values; this one is the header unless they are periods.
    best = max(candidates, key=lambda number: len(set(rows[number])))
    numbers = [cell for cell in rows[best] if is_value(cell)]
    if 2 * len(numbers) >= len(rows[best]) and 2 * sum(map(looks_like_time, numbers)) <= len(
        numbers
    ):
        raise EwnnError(
            f"{title}, row {best}, holds values where the names of columns should be. "
            "Add a header row, or give its number in data.header."
        )
    return best


def remarks(body: pd.DataFrame, named: NDArray[np.bool_]) -> list[int]:
    """The rows of units or legends that open the body, and footnotes and totals that end it."""
    found, width = [], int(named.sum())
    top, bottom = _rows(body.head(4)), _rows(body.tail(_EDGE))
    if any(is_value(cell) for cells in top.values() for cell in cells):
        for number, cells in top.items():
            stub = text_of(body.loc[number].iloc[named.argmax()])
            words = [cell for cell in cells[bool(stub) :] if cell.lower() not in MISSING]
            if not words or any(map(is_value, cells)) or (stub and re.search(r"\d", words[0])):
                break
            found.append(number)
    numbers, pending = list(bottom), []
    for place in range(len(numbers) - 1, 0, -1):
        number, cells = numbers[place], bottom[numbers[place]]
        short = len(cells) <= min(2, width - 1)
        remark = _REMARK.match(cells[0]) and (
            cells[0].endswith(":") if short and any(map(is_value, cells[1:])) else True
        )
        if _SUMMARY.fullmatch(cells[0]) and len(cells) < width:
            remark = short = True
        if not short and (not remark or any(map(is_value, cells))):
            break
        pending.append(number)
        apart = number - numbers[place - 1] > 1 and not any(map(is_value, cells))
        if remark or apart:
            found, pending = found + pending, []
    return sorted(set(found))


def column_names(header: pd.Series, notes: list[str]) -> list[str]:
    """`header` is indexed by place. Unnamed and repeated columns go by their letter."""
    names = [re.sub(r" 00:00:00$", "", text_of(cell)) for cell in header]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        notes.append(f"Several columns are called {listing(map(repr, repeated))}.")
    return [
        f"{name} column {letter(place)}".strip() if not name or name in repeated else name
        for place, name in zip(header.index, names, strict=True)
    ]


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column [A-Z]+|Unnamed: \d+", name))
