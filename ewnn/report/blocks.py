"""What a page is made of. All text is plain text; each renderer escapes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ewnn.report.cards import Cards
from ewnn.report.formats import Format, cell


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    strong: bool = False
    console: bool = False  # also print it


@dataclass(frozen=True)
class Facts:
    """Short labelled lines."""

    items: Mapping[str, str]
    console: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A frame to show, to save as a CSV file, or both."""

    frame: pd.DataFrame
    title: str = ""
    columns: Mapping[str, Any] | None = None  # those the frame lacks are skipped; None shows all
    note: str = ""
    file: str | None = None  # the whole frame is saved as FILE.csv
    limit: int = 60  # lines shown; 0 only saves the file
    console: bool = False
    highlight: str | None = None  # a true-or-false column that picks lines to stress
    paste: str | None = None  # it is also saved as PASTE.md and PASTE.tex, for a paper
    sheet: str | None = None  # all its lines are also this sheet of report.xlsx

    def shown(self) -> list[tuple[str, str, Format]]:
        """Name, header and format of each column."""
        columns = self.columns or {name: str(name) for name in self.frame}
        return [
            (name, spec, "") if isinstance(spec, str) else (name, spec[0], spec[1])
            for name, spec in columns.items()
            if name in self.frame
        ]

    def headers(self) -> list[str]:
        """The header of each column."""
        return [header for _, header, _ in self.shown()]

    def numeric(self) -> list[bool]:
        """Whether each column holds numbers, which are set flush right."""
        return [self.frame[name].dtype.kind in "iuf" for name, *_ in self.shown()]

    def cells(self) -> list[list[str]]:
        """The lines that are shown, as text. A table that is only saved gives all."""
        top = self.frame.head(self.limit or len(self.frame))
        columns = [[cell(value, spec) for value in top[name]] for name, _, spec in self.shown()]
        return [list(line) for line in zip(*columns, strict=True)]

    def stressed(self) -> list[bool]:
        """Whether each of those lines is highlighted."""
        top = self.frame.head(self.limit)
        return [False] * len(top) if self.highlight is None else top[self.highlight].tolist()

    @property
    def footnote(self) -> str:
        """The note, after a word on the lines that are not shown."""
        if len(self.frame) <= self.limit:
            return self.note
        rest = f"; all are in {self.file}.csv" if self.file else ""
        return f"The first {self.limit} of {len(self.frame):,}{rest}. {self.note}".strip()


def saved(**frames: pd.DataFrame | None) -> list[Table]:
    """Tables that are only written, each to the CSV file of its name. None is left out."""
    return [Table(own, file=name, limit=0) for name, own in frames.items() if own is not None]


@dataclass(frozen=True)
class Chart:
    """A figure. It is drawn only when a renderer asks for it."""

    file: str  # saved as figures/FILE.svg and so on
    title: str
    draw: Callable[[Any], None]  # given a matplotlib Figure
    note: str = ""
    height: float = 3.2  # inches
    wide: bool = False


@dataclass(frozen=True)
class Tiles:
    """A few headline figures, each with its caption."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Directory:
    """The one list of entities. It can be sorted and searched, and each line opens a card."""

    noun: str
    # Its frame has `entity`, the identifier, and perhaps `name`. The first column shown is `who`.
    table: Table
    cards: Cards
    sort_by: Mapping[str, str] = field(default_factory=dict)  # a column -> the one that orders it
    size: str | None = None  # the column that decides between equally good matches of a search
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by identifier
    # Those that only a search finds: entity, who, a `remark` on why, and perhaps name.
    others: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class Folded:
    """Details that the report shows once the reader opens them."""

    title: str
    blocks: Sequence["Block"]


class Aside(Folded):
    """Blocks that stand open, beside a chart."""


Block = Text | Facts | Tiles | Table | Chart | Directory | Folded


def unfolded(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with each fold's content and each directory's table in its place."""
    flat: list[Block] = []
    for block in blocks:
        if isinstance(block, Folded):
            flat += unfolded(block.blocks)
        else:
            flat.append(block.table if isinstance(block, Directory) else block)
    return flat


@dataclass(frozen=True)
class Section:
    """Blocks under a heading."""

    title: str
    blocks: Sequence[Block]
    sheet: str | None = None  # its texts and tables are also this sheet of report.xlsx


@dataclass(frozen=True)
class Page:
    """All that a command has to show.

    Report and console begin with the answer and the warnings. The report goes on with the front
    and the sections, the short console with the summary, and the full console with the sections'
    blocks that have `console=True`.
    """

    title: str
    subtitle: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()  # what changes how the figures must be read
    answer: str = ""  # the result in one sentence; without it the console is always full
    summary: Sequence[Block] = ()  # texts, facts and small tables
    front: Sequence[Block] = ()  # the rest of the report's first screen
    simulated: bool = False  # like the next, it is stamped on every figure
    optimistic: bool = False
    as_of: str = ""  # the period of the newest figures

    @property
    def dateline(self) -> str:
        """What a card or a sheet must say of where it comes from."""
        return f"As of {self.as_of}. {self.subtitle}" if self.as_of else self.subtitle

    @property
    def blocks(self) -> list[Block]:
        """Those of the front and of all sections, in order."""
        return unfolded([*self.front, *(own for part in self.sections for own in part.blocks)])

    @property
    def charts(self) -> list[Chart]:
        """The blocks that are charts."""
        return [block for block in self.blocks if isinstance(block, Chart)]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The content of the page's CSV files, by name."""
        tables = (block for block in self.blocks if isinstance(block, Table))
        return {table.file: table.frame for table in tables if table.file}

    @property
    def stamp(self) -> str:
        """The warnings that a figure must carry when it leaves the page."""
        marks = {"SIMULATED DATA": self.simulated, "OPTIMISTIC": self.optimistic}
        return ", ".join(mark for mark, applies in marks.items() if applies)
