"""A page's summary, and progress, on the terminal."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text as RichText

from ewnn.report.blocks import Block, Facts, Page, Table, Text, unfolded

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SHORT_WIDTH, _FULL_WIDTH = 100, 160  # where no terminal gives one
_SHORT_LINES = 32  # the command adds the path of the report
_FEWEST = 3  # lines of a table
_ROOM_FOR_PROSE = 30  # characters


def _plain(text: str, style: str = "") -> RichText:
    """Users' text is neither rich's markup nor the terminal's escape codes."""
    return RichText(_CONTROL.sub(" ", text), style)


def show(page: Page, length: str = "short") -> None:
    """Print the page at the length that `report.console` names."""
    short = length == "short" and bool(page.answer)
    width = None if sys.stdout.isatty() else _SHORT_WIDTH if short else _FULL_WIDTH
    console = Console(width=width, highlight=False)
    head = [_plain(warning, "bold black on yellow") for warning in page.warnings]
    if page.answer:
        head.insert(0, _plain(page.answer, "bold"))
    if short:
        parts = _one_screen(head, page.summary, console)
    else:
        parts = [_plain(f"{page.title}: {page.subtitle}", "bold"), *head]
        for section in page.sections:
            blocks = [own for own in unfolded(section.blocks) if getattr(own, "console", False)]
            if blocks and section is not page.sections[0] and not isinstance(blocks[0], Table):
                parts.append("")
            parts += _printed(blocks, console.width, short=False)
    for part in parts:
        console.print(part, soft_wrap=not short and isinstance(part, RichText))


def _one_screen(
    head: Sequence[RenderableType], blocks: Sequence[Block], console: Console
) -> list[RenderableType]:
    """Tables that show only their first lines give up some more, to make room for warnings."""
    while True:
        parts = [*head, *_printed(blocks, console.width, short=True)]
        cut = [b for b in blocks if isinstance(b, Table) and _FEWEST < b.limit < len(b.frame)]
        if not cut or len(console.render_lines(Group(*parts))) <= _SHORT_LINES:
            return parts
        longest = max(cut, key=lambda table: table.limit)
        blocks = [replace(longest, limit=longest.limit - 1) if b is longest else b for b in blocks]


def _printed(blocks: Sequence[Block], width: int, *, short: bool) -> Iterator[RenderableType]:
    for block in blocks:
        match block:
            case Text():
                yield _plain(block.text, "bold" if block.strong else "")
            case Facts():
                longest = max(map(len, block.items))
                for label, text in block.items.items():
                    yield _plain(f"{label:<{longest}}  {text}")
            case Table() if len(block.frame):
                yield ""
                if block.title:
                    yield _plain(block.title, "bold")
                yield from _fitted(block, width)
                if note := block.note if short else block.footnote:
                    yield _plain(note, "dim")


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
