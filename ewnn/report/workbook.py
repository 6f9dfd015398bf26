"""A page as report.xlsx: its first screen, then each table and each section that names a sheet."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from textwrap import wrap
from typing import Any

import pandas as pd

from ewnn._version import __version__
from ewnn.report.blocks import Block, Facts, Folded, Page, Section, Table, Text, Tiles
from ewnn.report.formats import Format, Worded, cell

_NAVY = "#14304a"
_LOOKS: dict[str, dict[str, Any]] = {
    "": {},
    "title": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "heading": {"bold": True, "font_size": 12, "font_color": _NAVY, "bottom": 1},
    "header": {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True},
    "strong": {"bold": True},
    "note": {"font_color": "#55606b"},
    "warning": {"bg_color": "#fff3c4"},
    "stressed": {"bg_color": "#fdf0e6"},
    "link": {"font_color": "#005a8f", "underline": True},
}
_HEADER_ROW = 2  # below a sheet's title and its source
_NARROWEST, _WIDEST = 11, 80  # characters in a column of a table
_PROSE_WIDTHS = (32, 42, 16, 16, 44)  # the columns of a sheet of prose
_LINE = 15  # points
_A4 = 9
_SPEC = re.compile(r"(?P<sign>\+?)z?(?P<unit>\$?)(?P<comma>,?)\.(?P<digits>\d+)(?P<kind>[f%])")


def write_workbook(page: Page, path: Path) -> None:
    """Write nothing if no table names a sheet."""
    tables = [own for own in page.blocks if isinstance(own, Table) and own.sheet and len(own.frame)]
    if not tables:
        return
    from xlsxwriter import Workbook

    sections = [section for section in page.sections if section.sheet]
    # An open file, so that a full disk is the OSError that it is for every other output.
    with path.open("wb") as file, Workbook(file, {"in_memory": True}) as workbook:
        book = _Book(workbook, page)
        book.summary([*tables, *sections])
        for table in tables:
            book.table(table)
        for section in sections:
            book.section(section)


def number_format(spec: str) -> str:
    """A spreadsheet's form of a Python format.

    >>> [number_format(spec) for spec in (".1%", "+z.2f", "$,.0f", ".3g")]
    ['0.0%', '+0.00;-0.00;0.00', '"$"#,##0', 'General']
    """
    if not (parts := _SPEC.fullmatch(spec)):
        return "General"
    form = ('"$"' if parts["unit"] else "") + ("#,##0" if parts["comma"] else "0")
    form += f".{'0' * int(parts['digits'])}".rstrip(".") + parts["kind"].strip("f")
    return f"+{form};-{form};{form}" if parts["sign"] else form


def _values(column: pd.Series, spec: Format) -> tuple[list[Any], str]:
    """Numbers with the format that shows them, or else the texts that the report shows."""
    if column.dtype.kind in "iuf" and isinstance(spec, str | Worded):
        if isinstance(spec, Worded):
            column, spec = column * spec.scale, spec.spec
        spec = spec or (",.3f" if column.dtype.kind == "f" else ",.0f")
        return column.astype(float).tolist(), number_format(spec)
    return [cell(value, spec) for value in column], "@"


def _put(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    """Text is written as text, so that none of it can become a formula or a link."""
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif isinstance(value, str) and value:
        # XlsxWriter would pass text between these two tags on as XML.
        sheet.write_string(row, column, value + " " * value.endswith("</r>"), style)
    else:
        sheet.write_blank(row, column, None, style)


class _Book:
    """The sheets of one page, and the styles that they share."""

    def __init__(self, workbook: Any, page: Page) -> None:
        self.workbook, self.page = workbook, page
        self.style = cache(self._style)
        workbook.set_properties({"title": page.title, "comments": f"Made with ewnn {__version__}"})

    def _style(self, look: str = "", form: str = "@", **more: Any) -> Any:
        return self.workbook.add_format(
            {"num_format": form, "valign": "top", **_LOOKS[look], **more}
        )

    def _sheet(self, name: str | None, title: str) -> Any:
        sheet = self.workbook.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        source = ". ".join(filter(None, [self.page.stamp, self.page.dateline]))
        _put(sheet, 0, 0, title, self.style("title"))
        _put(sheet, 1, 0, source, self.style("note"))
        sheet.set_row(0, 1.4 * _LINE)
        return sheet

    def table(self, table: Table) -> None:
        """All its lines, under a header that filters and stays in view."""
        sheet = self._sheet(table.sheet, table.title or str(table.sheet))
        self.grid(sheet, _HEADER_ROW, table)
        shown = replace(table, limit=200)
        lines = 1
        for place, (header, *texts) in enumerate(zip(shown.headers(), *shown.cells(), strict=True)):
            longest_word = max(map(len, header.split()), default=0) + 4  # with the filter's button
            width = min(_WIDEST, max(_NARROWEST, longest_word, 1.15 * max(map(len, texts)) + 2))
            sheet.set_column(place, place, width)
            lines = max(lines, _lines_of(header, width))
        sheet.set_row(_HEADER_ROW, _LINE * lines + 2)
        sheet.autofilter(_HEADER_ROW, 0, _HEADER_ROW + len(table.frame), len(table.shown()) - 1)
        sheet.freeze_panes(_HEADER_ROW + 1, 1)
        sheet.repeat_rows(0, _HEADER_ROW)
        sheet.ignore_errors({"number_stored_as_text": "A:XFD"})  # identifiers and years

    def grid(self, sheet: Any, top: int, table: Table, *, wrapped: bool = False) -> None:
        stressed = table.frame[table.highlight].fillna(False) if table.highlight else None
        for place, (name, header, spec) in enumerate(table.shown()):
            values, form = _values(table.frame[name], spec)
            side = {"align": "left", "indent": min(place, 1)} if form == "@" else {"align": "right"}
            _put(sheet, top, place, header, self.style("header", **side))
            wraps = wrapped or (form == "@" and max(map(len, values)) > _WIDEST)
            styles = [self.style(look, form, **side, text_wrap=wraps) for look in ("", "stressed")]
            marks = [False] * len(values) if stressed is None else stressed.tolist()
            for row, (value, mark) in enumerate(zip(values, marks, strict=True), top + 1):
                if mark or value != "":
                    _put(sheet, row, place, value, styles[bool(mark)])

    def summary(self, parts: Sequence[Table | Section]) -> None:
        """The report's first screen, and what each of the other sheets holds."""
        page = self.page
        prose = _Prose(self, self._sheet("Summary", page.title))
        prose.line(page.answer, "strong")
        prose.warnings()
        prose.blocks(page.front)
        prose.heading("The sheets")
        for part in parts:
            about = part.title if isinstance(part, Section) else f"{part.title}. {part.note}"
            link, name = self.style("link"), str(part.sheet)
            prose.line(about.strip(". ") + "." if about.strip(". ") else "", label=name)
            prose.sheet.write_url(prose.row - 1, 0, f"internal:'{name}'!A1", link, name)
        prose.row += 1
        prose.line(f"Made on {date.today()} with ewnn {__version__}.", "note")

    def section(self, section: Section) -> None:
        """Its blocks one below the other, with every fold open."""
        prose = _Prose(self, self._sheet(section.sheet, section.title))
        prose.warnings()
        prose.blocks(section.blocks)


class _Prose:
    """A sheet that is filled from the top. A spreadsheet fits no row to a merged cell by itself."""

    def __init__(self, book: _Book, sheet: Any) -> None:
        self.book, self.sheet, self.row = book, sheet, _HEADER_ROW + 1
        sheet.hide_gridlines(2)
        for place, width in enumerate(_PROSE_WIDTHS):
            sheet.set_column(place, place, width)

    def line(self, text: str, look: str = "", label: str = "") -> None:
        first, style = int(bool(label)), self.book.style(look, "General", text_wrap=True)
        self.sheet.merge_range(self.row, first, self.row, len(_PROSE_WIDTHS) - 1, "", style)
        _put(self.sheet, self.row, first, text, style)
        if label:
            _put(self.sheet, self.row, 0, label, self.book.style("strong", text_wrap=True))
        self._advance(
            _lines_of(text, sum(_PROSE_WIDTHS[first:])), _lines_of(label, _PROSE_WIDTHS[0])
        )

    def _advance(self, *lines: int) -> None:
        self.sheet.set_row(self.row, _LINE * max(lines) + 3)
        self.row += 1

    def heading(self, title: str) -> None:
        self.row += 1
        self.line(title, "heading")

    def warnings(self) -> None:
        for warning in self.book.page.warnings:
            self.line(warning, "warning")

    def blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            match block:
                case Text():
                    self.line(block.text, "strong" if block.strong else "")
                case Facts():
                    for label, text in block.items.items():
                        self.line(text, label=label)
                case Tiles():
                    for figure, caption in block.items:
                        self.line(caption, label=figure)
                case Table() if block.limit and len(block.frame):
                    self.table(block)
                case Folded() if any(map(_is_written, block.blocks)):
                    self.heading(block.title)
                    self.blocks(block.blocks)

    def table(self, table: Table) -> None:
        if table.title:
            self.line(table.title, "strong")
        self.book.grid(self.sheet, self.row, table, wrapped=True)
        for texts in (table.headers(), *replace(table, limit=0).cells()):
            self._advance(*map(_lines_of, texts, _PROSE_WIDTHS))
        if table.note:
            self.line(table.note, "note")


def _is_written(block: Block) -> bool:
    if isinstance(block, Table):
        return bool(block.limit and len(block.frame))
    return isinstance(block, Text | Facts | Tiles | Folded)


def _lines_of(text: str, width: float) -> int:
    return sum(max(1, len(wrap(part, int(width) - 3))) for part in text.split("\n"))
