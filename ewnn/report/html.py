"""A page as report.html, with its figures, its tables and its workbook beside it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from ewnn._version import __version__
from ewnn.errors import EwnnError, check_choice
from ewnn.report.blocks import Chart, Directory, Page, Table
from ewnn.report.figures import FORMATS, render
from ewnn.report.formats import plural
from ewnn.report.listing import Listing
from ewnn.report.workbook import write_workbook
from ewnn.settings import Flag, Number, OneOf, Settings
from ewnn.tables.writing import write_csv

_PHONE, _WRAPPED = 42, 20  # characters across a phone, and in a column whose text may wrap
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "[": "{[}"},
}


@dataclass(frozen=True)
class Reporting(Settings):
    """The `report.*` settings."""

    figures: Sequence[str] = ("svg",)
    console: Annotated[str, OneOf(("short", "full"))] = "short"
    scores_first: Flag = False  # lead with past performance, as a run on old data does anyway
    caveats: Sequence[str] = ()  # single lines that must stand beside the scores
    shared_shock: Annotated[float, Number(0, 3, closed=True)] = 0.5  # see briefing/system.py
    section = "report"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.caveats, list | tuple):
            raise EwnnError("report.caveats must be a list of sentences, or [].")
        if not isinstance(self.figures, list | tuple):
            raise EwnnError("report.figures must be a list, such as [svg,pdf] or [].")
        for suffix in self.figures:
            check_choice("report.figures", suffix, FORMATS)


def write_report(page: Page, folder: Path, reporting: Reporting | None = None) -> None:
    """Write report.html, report.xlsx, a CSV file for each table that names one, and the figures."""
    for name, table in page.tables.items():
        write_csv(table, folder / f"{name}.csv")
    for block in page.blocks:
        if isinstance(block, Table) and block.paste:
            (folder / f"{block.paste}.md").write_text(markdown(block), "utf-8")
            (folder / f"{block.paste}.tex").write_text(latex(block), "utf-8")
    write_workbook(page, folder / "report.xlsx")
    html = page_html(page, folder / "figures", (reporting or Reporting()).figures)
    (folder / "report.html").write_text(html, "utf-8")


def page_html(page: Page, folder: Path = Path(), formats: Sequence[str] = ()) -> str:
    """One document that needs no other file. Its charts are also saved in each of `formats`."""

    def svg(chart: Chart) -> str:
        return render(chart, page.stamp, [folder / f"{chart.file}.{own}" for own in formats])

    blocks = (block for section in page.sections for block in section.blocks)
    listing = next((Listing(own) for own in blocks if isinstance(own, Directory)), None)
    made = f"Made on {date.today()} with ewnn {__version__}."
    return _template().render(page=page, svg=svg, listing=listing, made=made)


@cache
def _template() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    templates.filters |= {"plural": plural, "is_broad": _is_broad, "css_text": _css_text}
    return templates.get_template("page.html")


def _is_broad(table: Table) -> bool:
    """Whether its columns would not fit side by side on a phone."""
    headers = (max(header.split(), key=len, default="") for header in table.headers())
    columns = zip(headers, *table.cells(), strict=True)
    return sum(min(_WRAPPED, max(map(len, column))) + 2 for column in columns) > _PHONE


def _css_text(text: str) -> str:
    """The inside of a CSS string."""
    return re.sub(r"[^\w ]", lambda sign: f"\\{ord(sign[0]):06x} ", text)


def markdown(table: Table) -> str:
    """A pipe table, with its note below."""

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*<>|\[\]&]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))

    rule = ["--:" if numeric else "---" for numeric in table.numeric()]
    header, *body = ([*map(escaped, cells)] for cells in (table.headers(), *table.cells()))
    lines = [f"| {' | '.join(cells)} |" for cells in (header, rule, *body)]
    if table.note:
        lines += ["", escaped(table.note)]
    return "\n".join(lines) + "\n"


def latex(table: Table) -> str:
    """Needs the booktabs package."""

    def escaped(text: str) -> str:
        return " ".join(text.split()).translate(str.maketrans(_LATEX))

    header, *body = (
        " & ".join(map(escaped, c)) + r" \\" for c in (table.headers(), *table.cells())
    )
    columns = "".join("r" if numeric else "l" for numeric in table.numeric())
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if table.note:
        lines += ["", rf"{{\footnotesize {escaped(table.note)}}}"]
    return "\n".join(lines) + "\n"
