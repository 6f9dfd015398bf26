"""Sheets to grids of cells: Excel, OpenDocument, and the XML and web pages saved as .xls."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from fnmatch import fnmatch
from functools import cache
from math import prod
from pathlib import PurePath
from posixpath import join
from typing import Any, NamedTuple
from xml.etree.ElementTree import XML, Element

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, Message, listing, suggest
from ewnn.tables import limits
from ewnn.tables.formats.text import to_utf8
from ewnn.tables.values.cells import fold, matches, typed

Grid = NDArray[np.object_]

KINDS = ("workbook", "spreadsheetml", "page")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*><(?:\w+:)?(?:v|f|is)\b')
_PAPERS = re.compile(
    "readme.*|.*metadata.*|licen[cs]e|notes?|cover|contents?|documentation|structure|overview"
)
SPREADSHEET = "urn:schemas-microsoft-com:office:spreadsheet"


def without_papers(names: list[str]) -> list[str]:
    """The files or sheets that are not hidden, nor named as notes on the others."""
    names = [name for name in names if not PurePath(name).name.startswith((".", "~$"))]
    stems = {name: fold(PurePath(name).stem) for name in names}
    # Beside a sheet on the structure, a summary is a list of contents.
    listed = "summary" if "structure" in stems.values() else None
    return [n for n in names if not _PAPERS.fullmatch(stems[n]) and stems[n] != listed] or names


def sheets_named(wanted: Any, names: Iterable[str], counted: list[str]) -> list[str]:
    """The sheets that answer to a name or, among the `counted`, to a number or a pattern."""
    if re.search(r"[*?]", str(wanted)) and wanted not in names:
        return without_papers([n for n in counted if fnmatch(n.casefold(), wanted.casefold())])
    numbered = counted[wanted - 1 : wanted] if isinstance(wanted, int) and wanted > 0 else []
    return matches(wanted, names)[:1] or numbered


def sheet_names(data: bytes, kind: str, title: str) -> dict[str, bool]:
    """The sheets that may hold a table, and whether each is in sight."""
    book = _opened(data, kind, title, None)
    return {n: n in book.visible for n in book.names if n not in book.visible or book.size(n)}


def read_sheet(
    data: bytes, kind: str, title: str, sheet: Any, encoding: str | None, notes: list[str]
) -> tuple[str, pd.DataFrame]:
    """The name and the cells of the sheet that is asked for, or of the likeliest one."""
    book = _opened(data, kind, title, encoding)
    if sheet is None:
        chosen = _likeliest(book, title, notes)
    elif not (chosen := next(iter(sheets_named(sheet, book.names, book.names)), "")):
        raise EwnnError(f"{title} has no sheet {sheet!r}. {suggest(sheet, book.names)}")
    if not (cells := book.cells(chosen)).size:
        raise EwnnError(f"{title}, sheet {chosen!r}, is empty.")
    return chosen, pd.DataFrame(cells, index=np.arange(1, len(cells) + 1), dtype=object)


def _likeliest(book: "_Book", title: str, notes: list[str]) -> str:
    """The first sheet in sight that is more than a cover or notes beside the largest."""
    names = [name for name in book.visible if fold(name) == "data"]
    names = names or [name for name in without_papers(book.visible) if book.size(name)]
    sizes = {name: book.size(name) for name in names or book.visible or book.names}
    chosen = next(name for name in sizes if 4 * sizes[name] >= max(sizes.values()))
    hidden = {"": 0}
    for name in {*book.names} - {*book.visible}:
        with suppress(EwnnError):  # past the limits, so it could not be read either
            hidden[name] = book.size(name)
    if hidden[largest := max(hidden, key=hidden.__getitem__)] > sizes[chosen]:
        template = (
            "The sheet {sheet} of {title} may be a mere view of the larger, hidden {hidden}. Set "
            "{data.sheet}={hidden} to read that, or {data.sheet}={sheet}."
        )
        raise EwnnError.of(template, title=title, sheet=typed(chosen), hidden=typed(largest))
    if others := [repr(name) for name in book.names if name != chosen]:
        template = "Read the sheet {sheet!r}, not {others} ({data.sheet})."
        notes.append(Message(template, sheet=chosen, others=listing(others)))
    return chosen


class _Book(NamedTuple):
    names: list[str]
    visible: list[str]
    size: Callable[[str], int]  # a sheet's cells, without its first column
    cells: Callable[[str], Grid]


def _opened(data: bytes, kind: str, title: str, encoding: str | None) -> _Book:
    if kind == "workbook":
        return _binary(data, title)
    if kind == "page":
        sheets, hidden = _page_sheets(to_utf8(data, title, encoding), title), list[str]()
    else:
        sheets, hidden = _spreadsheet_sheets(data, title)
    visible = [name for name in sheets if name not in hidden]
    return _Book([*sheets], visible, lambda name: sheets[name][:, 1:].size, sheets.__getitem__)


def _binary(data: bytes, title: str) -> _Book:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    parts = _sheet_parts(data, title) if data.startswith(b"PK") else {}
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    @cache
    def opened(name: str) -> Any:
        if name in parts:
            _check_extent(parts[name], f"{title}, sheet {name!r},")
        return book.get_sheet_by_name(name)

    def cells(name: str) -> Grid:
        sheet = opened(name)
        if not sheet.height:
            return np.empty((0, 0), dtype=object)
        limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, title, sheet=True)
        grid = np.array(sheet.to_python(skip_empty_area=False), dtype=object)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            if left == right and top < len(grid) and left < grid.shape[1]:
                grid[top : bottom + 1, left] = grid[top, left]  # one name beside all its rows
        return grid

    def size(name: str) -> int:
        return opened(name).height * max(opened(name).width - 1, 0)

    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    return _Book(book.sheet_names, visible, size, cells)


def _sheet_parts(data: bytes, title: str) -> dict[str, zipfile.Path]:
    """The XML file of each sheet, if it is an .xlsx workbook."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_bytes(sum(part.file_size for part in archive.infolist()), f"{title}, unpacked,")
    index, links = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not {index, links} <= set(archive.namelist()):
        return {}
    files = {link.get("Id"): link.get("Target", "") for link in XML(archive.read(links))}
    parts = {}
    for sheet in XML(archive.read(index)).iterfind(".//{*}sheet"):
        file = next((files.get(v, "") for key, v in sheet.items() if key.endswith("}id")), "")
        parts[sheet.get("name", "")] = zipfile.Path(archive, join("/xl", file)[1:])
    return parts


def _check_extent(part: zipfile.Path, title: str) -> None:
    """Calamine lays a sheet out whole, so one cell in a far corner would take all memory."""
    with part.open("rb") as file:
        chunk = file.read(2**12)
        declared = re.findall(rb'dimension ref="\w+:([A-Z]+)(\d+)"', chunk)
        if declared and prod(_extent(declared)) <= limits.MAX_SHEET_CELLS:
            return
        rows = columns = 0  # what is declared counts empty cells with a format too
        while chunk:
            rows, columns = map(max, (rows, columns), _extent(_FILLED_CELL.findall(chunk)))
            limits.check_shape(rows, columns, title, sheet=True)
            chunk = (more := file.read(2**24)) and chunk[-200:] + more


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    widest = max({column for column, _ in cells}, key=lambda name: (len(name), name), default=b"")
    columns = sum((sign - 64) * 26**power for power, sign in enumerate(reversed(widest)))
    return max((int(row) for _, row in cells), default=0), columns


class _Cell(NamedTuple):
    row: int  # from 0, like the column
    column: int
    value: Any
    height: int  # the rows that it is merged over


def _spreadsheet_sheets(data: bytes, title: str) -> tuple[dict[str, Grid], list[str]]:
    """The cells of each sheet of a SpreadsheetML workbook, and the hidden ones' names."""
    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise EwnnError(f"{title} declares XML entities, as no workbook does. Save it as CSV.")
    start = data.find(b"<") if b"\0" not in data[:4] else 0  # exports begin with empty lines
    found = enumerate(XML(data[start:]).iterfind("{*}Worksheet"), 1)
    sheets = {sheet.get(f"{{{SPREADSHEET}}}Name", f"Sheet{n}"): sheet for n, sheet in found}
    hidden = [n for n, sheet in sheets.items() if "Hidden" in sheet.findtext("*/{*}Visible", "")]
    return {name: _grid(_cells_of(sheet), title) for name, sheet in sheets.items()}, hidden


def _cells_of(sheet: Element) -> Iterable[_Cell]:
    """Rows and cells count on from the one before, unless they give their index."""

    def number(element: Element, name: str, default: int = 0) -> int:
        return int(element.get(f"{{{SPREADSHEET}}}{name}", default))

    row = 0
    for line in sheet.iterfind("{*}Table/{*}Row"):
        row, column = number(line, "Index", row + 1), 0
        for cell in line.iterfind("{*}Cell"):
            column = number(cell, "Index", column + 1)
            if (content := cell.find("{*}Data")) is not None:
                text = "".join(content.itertext())
                is_number = content.get(f"{{{SPREADSHEET}}}Type") == "Number" and text.strip()
                value = float(text) if is_number else text.removesuffix("T00:00:00.000")
                yield _Cell(row - 1, column - 1, value, 1 + number(cell, "MergeDown"))
            column += number(cell, "MergeAcross")
        row += number(line, "Span")


def _page_sheets(text: bytes, title: str) -> dict[str, Grid]:
    """Not by pandas.read_html, which types the cells and joins footnote marks to their digits."""
    import lxml.html

    page = lxml.html.fromstring(text, parser=lxml.html.HTMLParser(encoding="utf-8"))
    for mark in page.iter("br", "sup"):
        mark.text = " " if mark.tag == "br" else f" ^{mark.text or ''}"
    tables = filter(None, (table.xpath("tr|*/tr") for table in page.iter("table")))
    return {f"Table {n}": _grid(_placed(rows), title) for n, rows in enumerate(tables, 1)}


def _placed(rows: list[Any]) -> Iterable[_Cell]:
    """Each cell takes the next column that no merged cell from above covers."""
    free_from: dict[int, int] = {}
    for row, line in enumerate(rows):
        column = 0
        for cell in line.xpath("td|th"):
            spans = (cell.get(name, "") for name in ("colspan", "rowspan"))
            width, height = (int(span) if span.isdigit() else 1 for span in spans)
            while free_from.get(column, 0) > row:
                column += 1
            text = "" if cell.xpath(".//table") else cell.text_content().strip()
            yield _Cell(row, column, text, min(height, len(rows) - row))
            covered = range(column, column + min(width, limits.MAX_COLUMNS))
            free_from |= dict.fromkeys(covered, row + height)
            column += width


def _grid(cells: Iterable[_Cell], title: str) -> Grid:
    filled = [cell for cell in cells if cell.value != ""]
    rows = max((cell.row + max(cell.height, 1) for cell in filled), default=0)
    columns = max((cell.column + 1 for cell in filled), default=0)
    limits.check_shape(rows, columns, title, sheet=True)
    grid = np.full((rows, columns), "", dtype=object)
    for cell in filled:
        grid[cell.row : cell.row + max(cell.height, 1), cell.column] = cell.value
    return grid
