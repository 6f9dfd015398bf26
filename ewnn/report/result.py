"""What every job's result can do: show itself, give its tables and charts, and write its files."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from ewnn.report.blocks import Page
from ewnn.report.figures import figure_of
from ewnn.report.html import Reporting, page_html, write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What all results share. In a notebook each shows its report, and `ewnn.save` writes it.

    Attributes
    ----------
    tables : dict of DataFrame
        The report's tables, each under the name of its CSV file.
    figures : dict of Figure
        The report's charts as matplotlib figures, each under the name of its file.
    """

    make_page: Callable[[Any], Page] | None = field(default=None, kw_only=True)

    command: ClassVar[str]  # the one that gives the same files
    shown: ClassVar[tuple[str, ...]]  # it prints the first of these tables that it has

    def with_page(self, make_page: Callable[[Self], Page]) -> Self:
        """Pages import results, never the reverse, so a job attaches the page of its result."""
        return replace(self, make_page=make_page)

    @cached_property
    def page(self) -> Page:
        """The report."""
        assert self.make_page, "The job has attached no page to this result."
        return self.make_page(self)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.page.tables

    @cached_property
    def figures(self) -> "dict[str, Figure]":
        return {chart.file: figure_of(chart, self.page.stamp) for chart in self.page.charts}

    @property
    def provenance(self) -> dict[str, Any]:
        """What provenance.json records when it is saved from Python."""
        return {"command": self.command}

    def write(self, folder: Path, reporting: Reporting) -> Page:
        """Write all its files, and return what the console shows."""
        write_report(self.page, folder, reporting)
        return self.page

    def __repr__(self) -> str:
        """Its main table, below the warnings that must go with it."""
        table = next(own for name in self.shown if (own := getattr(self, name)) is not None)
        shown = table() if callable(table) else table
        return "\n".join([*self.page.warnings, repr(shown)])

    def _repr_html_(self) -> str:
        """In a frame, so that the report's style and the notebook's stay apart."""
        return (
            f'<iframe sandbox="allow-scripts" title="{escape(self.page.title)}" '
            f'style="width:100%;height:40em;border:0" srcdoc="{escape(page_html(self.page))}">'
            "</iframe>"
        )
