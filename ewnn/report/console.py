"""A page's summary, and progress, on the terminal."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text as RichText

from ewnn.report.blocks import Block, Facts, Page, Table, Text, unfolded

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SHORT_WIDTH, _FULL_WIDTH = 100, 160  # where no terminal gives one
_ROOM_FOR_PROSE = 30  # characters


def _plain(text: str, style: str = "") -> RichText:
    """Users' text is neither rich's markup nor the terminal's escape codes."""
    return RichText(_CONTROL.sub(" ", text), style)


def show(page: Page, length: str = "short") -> None:
    """Print the page at the length that `report.console` names."""
    short = length == "short" and bool(page.answer)
    width = None if sys.stdout.isatty() else _SHORT_WIDTH if short else _FULL_WIDTH
    console = Console(width=width, highlight=False)

    def line(text: str, style: str = "") -> None:
        console.print(_plain(text, style), soft_wrap=not short)

    if not short:
        line(f"{page.title}: {page.subtitle}", "bold")
    if page.answer:
        line(page.answer, "bold")
    for warning in page.warnings:
        line(warning, "bold black on yellow")
    marked = [[*filter(_is_printed, unfolded(section.blocks))] for section in page.sections]
    for number, blocks in enumerate([page.summary] if short else marked):
        for place, block in enumerate(blocks):
            if isinstance(block, Table) or (number and not place):
                console.print()
            match block:
                case Text():
                    line(block.text, "bold" if block.strong else "")
                case Facts():
                    longest = max(map(len, block.items))
                    for label, text in block.items.items():
                        line(f"{label:<{longest}}  {text}")
                case Table():
                    if block.title:
                        line(block.title, "bold")
                    console.print(*_fitted(block, console.width))
                    if note := block.note if short else block.footnote:
                        line(note, "dim")


def _is_printed(block: Block) -> bool:
    if isinstance(block, Table):
        return block.console and len(block.frame) > 0
    return isinstance(block, Text | Facts) and block.console


def _fitted(block: Table, width: int) -> Iterator[RenderableType]:
    """The table. On a narrow terminal, a last column of prose goes below each line."""
    lines = [block.headers(), *block.cells()]
    *widths, last = (max(map(cell_len, column)) for column in zip(*lines, strict=True))
    room = width - sum(widths) - 3 * len(widths)
    if not widths or last <= _ROOM_FOR_PROSE or room >= _ROOM_FOR_PROSE:
        yield _table(block)
        return
    widest, excess = widths.index(max(widths)), sum(widths) + 2 * (len(widths) - 1) - width
    if excess > 0:
        widths[widest] = max(10, widths[widest] - excess)
    styles = ["underline", *("bold" if stressed else "" for stressed in block.stressed())]
    for cells, style in zip(lines, styles, strict=True):
        row = RichTable.grid(padding=(0, 2, 0, 0))
        for own, numeric in zip(widths, block.numeric(), strict=False):
            row.add_column(width=own, justify="right" if numeric else "left", overflow="fold")
        row.add_row(*(_plain(text, style) for text in cells[:-1]))
        yield row
        if cells[-1]:
            yield Padding.indent(_plain(cells[-1]), 4)


def _table(block: Table) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=False)
    for header, numeric in zip(block.headers(), block.numeric(), strict=True):
        table.add_column(_plain(header), justify="right" if numeric else "left", overflow="fold")
    for cells, stressed in zip(block.cells(), block.stressed(), strict=True):
        table.add_row(*map(_plain, cells), style="bold" if stressed else None)
    return table


@contextmanager
def progress(title: str, *, visible: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each share of the work done."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    hidden = not (visible and console.is_terminal)
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.advance(task, share)
