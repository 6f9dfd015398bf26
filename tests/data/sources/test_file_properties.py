"""Seeded properties of the reader: damage never crashes it, and its short cuts change nothing."""

import random

import numpy as np
import pytest

from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables.formats import text as text_format
from ewnn.tables.layouts import indicators
from ewnn.tables.values import numbers
from tests.data.sources import vendors
from tests.data.sources.layouts import across, figures, rows_of, workbook, written

TWO = figures(["Homes", "Firms"], range(2001, 2005))
EVENTS = vendors.upright(state=lambda bank, year: "failed" if year - bank == 2017 else "open")
LAYOUTS = {  # the tables, and the settings that read them
    "upright": ({"a": vendors.upright(gvkey=lambda bank, _: f"00{bank}")}, {}),
    "long": ({"a": rows_of(TWO)}, {}),
    "periods across": ({"a": rows_of(across(TWO))}, {}),
    "countries across": ({"a": rows_of(across(TWO, "country"))}, {}),
    "years in headers": ({"a_2024": vendors.years_in_headers()}, {}),
    "statements": (vendors.statements(), {"entity": "row1"}),
    "file per bank": (vendors.file_per_bank(), {}),
    "flag pairs": ({"a": vendors.flag_pairs()}, {}),
    "words": ({"a": EVENTS}, {"need_events": True, "event_values": ["failed"]}),
    "numbered": ({"a": vendors.upright()}, {"dates": "numbered"}),
}
ODD_NUMBERS = (
    *("", " ", "NA", "nan", "-nan", "NaN", "inf", "-Infinity", "1e5", "1E-3", "1e", "1e400", "+1"),
    *(".5", "5.", "-0", "007", "0x1F", "1_000", "1,5", "1.234", "1,234", "1.234,5", "1 234", " 7 "),
    *("5%", "(2)", "3-", "1.2M", "3M", "4.1 p", "4.1f", ": c", "−4", "١", "nan(1)", "--1", "1d5"),
)
ODD_CELLS = (*ODD_NUMBERS, "Total", "2016", "2016Q1", "31/02/2016", "Sweden", "{x}", '"', "a\nb")


def damaged(rows, rng):
    """The rows after one of the things that hands and programs do to tables."""
    rows = [list(row) for row in rows]
    row, column = rng.randrange(len(rows)), rng.randrange(max(map(len, rows)) or 1)
    cell = rng.choice(ODD_CELLS)
    return rng.choice(
        [
            [*rows[:row], [*rows[row][:column], cell, *rows[row][column + 1 :]], *rows[row + 1 :]],
            [[*rows[0][:column], cell, *rows[0][column + 1 :]], *rows[1:]],
            [rows[0], *([*own[:column], cell, *own[column + 1 :]] for own in rows[1:])],
            [own[:column] + own[column + 1 :] for own in rows],
            [own[: column + 1] + own[column:] for own in rows],
            [own[: column + 1] for own in rows],
            [*rows[:row], rows[row][:column], *rows[row + 1 :]],
            [*rows[:row], rows[0], *rows[row:]],
            [*rows[:row], [cell], *rows[row:]],
            [rows[0], rows[0]],
            rows[: row + 1],
            rows[row:],
            rows[::-1],
            [list(own) for own in zip(*rows, strict=False)] or rows,
        ]
    )


def outcome(path, **keys):
    """All that a user gets: the panel and what is said of it, or the message."""
    try:
        panel = load(path, **{"need_events": False, **keys})
    except EwnnError as error:
        return str(error)
    said = (panel.source.notes, panel.source.warnings, panel.unreadable)
    return panel.to_frame().to_csv(), panel.events.to_csv(), said


def damaged_outcome(layout, seed, folder):
    rng, (tables, keys) = random.Random(f"{layout} {seed}"), LAYOUTS[layout]
    tables, name = dict(tables), rng.choice(list(tables))
    for _ in range(rng.randint(1, 3)):
        tables[name] = damaged(tables[name], rng)
    if seed % 4:
        return outcome(vendors.saved(folder, tables) / "*.csv", **keys)
    return outcome(written(folder / "book.xlsx", workbook(**tables)), sheet="*", **keys)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_damaged_table_gives_a_panel_or_a_message(layout, tmp_path):
    found = [damaged_outcome(layout, seed, tmp_path) for seed in range(16)]
    assert {*map(type, found)} == {str, tuple}
    # A fault of the reader must not pass for one of the file.
    assert not [message for message in found if "cannot be read as a table" in message]


def test_a_header_twice_and_nothing_else(tmp_path):
    path = written(tmp_path / "twice.csv", "country,year,gap\n" * 2)
    assert "no rows below its header" in outcome(path)


def test_whole_columns_read_as_single_cells_do(tmp_path, monkeypatch):
    rng, paths = random.Random(0), []
    for number, odd in enumerate(ODD_NUMBERS * 2):
        rows, sign = vendors.upright(), ";" if number >= len(ODD_NUMBERS) else ","
        for row in rows[1:]:
            row[2:] = [f"{rng.gauss(0, 30):.{rng.randint(0, 17)}f}" for _ in row[2:]]
            row[2:] = [cell.replace(".", ",") if sign == ";" else cell for cell in row[2:]]
        for row in rng.sample(rows[1:], rng.choice([1, 1, 9])):
            row[2] = odd
        paths.append(written(tmp_path / f"{number}.csv", vendors.text(rows, sign)))

    cast, casts = numbers._cast, []
    monkeypatch.setattr(numbers, "_cast", lambda *given: casts.append(cast(*given)) or casts[-1])
    quick = [*map(outcome, paths)]
    assert 0.5 < np.mean([found is not None for found in casts]) < 1  # both ways were taken

    monkeypatch.setattr(numbers, "_cast", lambda *_: None)
    monkeypatch.setattr(indicators, "may_have_letters", lambda cells: np.ones(len(cells), bool))
    monkeypatch.setattr(text_format, "_WIDE", 0)  # cells as Python's objects, not Arrow's
    assert [*map(outcome, paths)] == quick
