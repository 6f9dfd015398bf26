"""Delimited text to a grid of cells: indexed by row number, with columns 0, 1 and so on."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import webencodings

from ewnn.errors import EwnnError
from ewnn.tables import limits
from ewnn.tables.values.numbers import is_value

_HEAD = 2**20  # bytes from which the delimiter is judged
_WIDE = 50  # columns; pandas pays for each Arrow column in every step, so more are kept as objects
_TEXT = pa.large_string()
_END = "\x03"  # added as a last line, which a quote left open swallows


def to_utf8(data: bytes, title: str, encoding: str | None) -> bytes:
    """Text as UTF-8. A byte-order mark goes before `encoding`, which is UTF-8 unless given."""
    try:
        codec = codecs.lookup(str(encoding or "utf-8"))
        text, _ = webencodings.decode(data, webencodings.Encoding(codec.name, codec), "strict")
    except LookupError:
        template = "{data.encoding}={encoding} is not known. Write it like cp1252."
        raise EwnnError.of(template, encoding=encoding) from None
    except UnicodeDecodeError as error:
        raise EwnnError.of(
            "{title}, row {row}: this is not {encoding} text. Name the file's encoding, as in "
            "{data.encoding}=cp1252, the usual one of Excel on Windows, or save it as UTF-8.",
            title=title,
            row=data.count(b"\n", 0, error.start) + 1,
            encoding=encoding or error.encoding,
        ) from None
    if "\0" in (text := text.rstrip("\0\x1a")):
        template = "{title} is binary, or UTF-16 without its mark ({data.encoding}=utf-16-le)."
        raise EwnnError.of(template, title=title)
    return text.encode()


def _delimiter(head: str, title: str) -> tuple[str, int]:
    """The sign that parts most rows into equally many cells, and that number."""
    declared = re.match(r'"?sep=(.)', head, re.IGNORECASE)
    keyed = re.match(r"[\w,]+\\\w+(\t)", head)  # unit,geo\time: its commas part no cells
    found = []
    for sign in named[1] if (named := declared or keyed) else "\t;|,":
        try:
            rows = csv.reader(io.StringIO(head, newline=""), delimiter=sign)
            widths = [len(row) for row in islice(rows, 300)]
        except csv.Error:  # a cell that never ends
            widths = [line.count(sign) + 1 for line in head.splitlines()[:300]]
        if counts := Counter(width for width in widths if width > 1):
            width, rows_alike = max(counts.items(), key=lambda item: item[::-1])
            found.append((rows_alike, widths.index(width), width, sign))
    if not found:
        raise EwnnError(f"{title} has one column. Part cells by commas, semicolons or tabs.")
    # Decimal commas part the rows evenly too, but not the header above them.
    most = max(found)[0]
    _, _, width, sign = min(
        (item for item in found if 2 * item[0] >= most), key=lambda item: (item[1], -item[2])
    )
    return sign, width


def read_text(data: bytes, title: str) -> tuple[pd.DataFrame, str, dict[int, int]]:
    """The grid of UTF-8 text, its delimiter, and the width of each row, by number.

    Row 0 stands for all rows of the usual width.
    """
    sign, width = _delimiter(data[:_HEAD].decode(errors="ignore"), title)
    lines = max(data.count(b"\n"), data.count(b"\r")) + (data[-1:] not in b"\r\n")
    limits.check_shape(lines, width, title)
    uneven: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven[row.number] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    ending = _END if data[-1:] in b"\r\n" else f"\n{_END}"
    table = pyarrow.csv.read_csv(
        pa.py_buffer(data + ending.encode()),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**26),
        pyarrow.csv.ParseOptions(
            delimiter=sign,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT)),
    )
    count = len(table) + len(uneven)
    if uneven.pop(count, None) != _END:
        raise EwnnError(f'{title}, row {count}: a quote (") is opened and never closed.')
    rows = [next(csv.reader([text], delimiter=sign), []) for text in uneven.values()]
    widths = {0: width} | {number: len(row) for number, row in zip(uneven, rows, strict=True)}
    limits.check_shape(count - 1, widest := max(widths.values()), title)
    aside = np.isin(np.arange(1, count), [*uneven])
    order = np.where(aside, len(table) + aside.cumsum(), (~aside).cumsum()) - 1
    parts, columns, blank = table.columns, {}, pa.repeat(pa.scalar("", _TEXT), len(table))
    del table  # so that each column's blocks are let go once they are joined
    for place in range(widest):
        extra = pa.array([row[place] if place < len(row) else "" for row in rows], _TEXT)
        cells = pa.concat_arrays([*(parts.pop(0).chunks if parts else [blank]), extra])
        columns[place] = cells.take(order) if rows else cells
    if widest > _WIDE and count * widest < 5_000_000:
        grid = pd.DataFrame(np.column_stack([*columns.values()]), dtype=object)
    else:
        grid = pa.table([*columns.values()], [*map(str, columns)]).to_pandas()
    grid = grid.set_axis(range(widest), axis=1).set_axis(range(1, count))
    if count <= lines:
        _check_quotes(grid, sign, width, title)
    return grid, sign, widths


def _check_quotes(grid: pd.DataFrame, sign: str, width: int, title: str) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    for _, cells in grid.items():
        for row, cell in cells[cells.str.contains("\n", regex=False)].items():
            if cell.count(sign) == cell.count("\n") * (width - 1) > 2:
                lines = sign.join(grid.loc[row].iloc[:width]).split("\n")
                values = [[is_value(part.strip()) for part in line.split(sign)] for line in lines]
                # Rows have as many cells each, and values in one column; a remark's lines do not.
                if {*map(len, values)} == {width} and np.all(values, axis=0).any():
                    raise EwnnError(f'{title}, row {row}: a quote (") is not closed on its line.')
