"""The console and the figures."""

import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure
from rich.cells import cell_len

from ewnn.report.blocks import Chart, Page, Section, Table, Text
from ewnn.report.console import show
from ewnn.report.figures import figure_of
from ewnn.report.html import Reporting, write_report

PROSE = "Current account 12.4% of GDP in 2012 (+9.6, against its sign)"


@pytest.mark.parametrize("width", [70, 80, 100, 160])
def test_a_wide_table_stays_readable_on_a_narrow_terminal(width, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TTY_COMPATIBLE", "0")  # no colours
    name = "FIRST SECURITY BANK AND TRUST COMPANY (17001)"
    frame = pd.DataFrame({"Bank": [name], "Range": "0.4% to 50.9%", "Signal": "yes", "Why": PROSE})
    show(Page("", "", [Section("", [Table(frame, console=True)])]))
    out = capsys.readouterr().out
    assert max(map(cell_len, out.splitlines())) <= width
    assert all(text in out for text in (name, "0.4% to 50.9%", PROSE))


def test_the_console_prints_only_what_is_marked_and_users_text_as_text(capsys):
    blocks = [Text("[red]a\x1b[2Jb", console=True), Text("only on the page")]
    show(Page("Title", "subtitle", [Section("", blocks)], ["Careful"]))
    assert capsys.readouterr().out == "Title: subtitle\nCareful\n[red]a [2Jb\n"


def test_the_short_console_gives_up_lines_of_a_list_but_no_warning(capsys):
    blocks = [Text("only in full", console=True)]
    table = Table(pd.DataFrame({"Bank": [f"B{number}" for number in range(50)]}), limit=20)
    warnings = [f"Warning {number}." for number in range(15)]
    page = Page("Title", "", [Section("", blocks)], warnings, "The answer.", [table])
    show(page)
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert (lines[:16], len(lines), lines[-1]) == (["The answer.", *warnings], 32, "B12")
    show(page, "full")
    assert capsys.readouterr().out.endswith("Warning 14.\nonly in full\n")


def page_with(draw):
    return Page("", "", [Section("", [Chart("line", "", draw)])], optimistic=True)


def test_a_chart_is_drawn_once_for_the_page_and_its_file(tmp_path, monkeypatch):
    passes, draw = [], Figure.draw
    monkeypatch.setattr(Figure, "draw", lambda *given: (passes.append(1), draw(*given)))
    write_report(page_with(lambda figure: figure.subplots()), tmp_path, Reporting())
    svg = (tmp_path / "figures/line.svg").read_text("utf-8")
    assert svg[svg.index("<svg") :] in (tmp_path / "report.html").read_text("utf-8")
    assert len(passes) == 1


def test_a_figure_that_leaves_its_page_carries_the_warning():
    page = page_with(lambda figure: figure.subplots().plot([1, 2]))
    figure = figure_of(page.charts[0], page.stamp)
    assert figure.axes[0].lines[0].get_ydata().tolist() == [1, 2]
    assert figure.get_suptitle() == "OPTIMISTIC"
