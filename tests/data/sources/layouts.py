"""Made-up figures, and the means to lay them out as publishers do."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
from hydra.core.override_parser.overrides_parser import OverridesParser

from ewnn.data.sources.file import load
from ewnn.tables.values.countries import iso3

CODES = {"Austria": "AT", "Finland": "FI", "Greece": "EL", "United Kingdom": "UK"}


def figures(series=("credit",), years=range(2001, 2009), countries=CODES):
    """Country, year, series and a value that no other row has."""
    index = pd.MultiIndex.from_product([countries, years, series])
    table = index.to_frame(index=False, name=["country", "year", "series"])
    return table.assign(value=10.25 + np.arange(len(table)))


def across(table, columns="year"):
    rest = [name for name in table if name not in (columns, "value")]
    return table.pivot_table("value", rest, columns, "first", sort=False).reset_index()


def rows_of(table):
    return [list(table.columns), *table.to_numpy().tolist()]


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(buffer)
    return buffer.getvalue()


def written(path, content):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **keys):
    return load(path, need_events=False, **keys)


def values(panel):
    """Each value under its entity, period and series."""
    return panel.to_frame().set_index(["entity", "period"]).stack().dropna().to_dict()


def assert_holds(panel, table, series):
    """The panel has just the table's `figures`, under the names `series`."""
    assert list(panel.series) == series
    names = dict(zip(table["series"].unique(), series, strict=True))
    found = {(iso3([entity])[0], *rest): x for (entity, *rest), x in values(panel).items()}
    assert found == {
        (iso3([row.country])[0], str(row.year), names[row.series]): row.value
        for row in table.itertuples()
    }


def events_of(panel):
    label = panel.frequency.label
    return [(panel.entities[e], label(s), label(t)) for e, s, t in panel.events.to_numpy()]


def guesses(panel):
    """The keys that the notes give for their guesses, as the command line reads them."""
    notes = " ".join(note for note in panel.source.notes if note.startswith("Guessed"))
    keys = re.findall(r'data\.[\w.]+=(?:"[^"]*"|\[.*?\]|\w+)', notes)
    parsed = OverridesParser.create().parse_overrides(keys)
    return {key.key_or_group.rpartition(".")[2]: key.value() for key in parsed}


def said(panel):
    return " ".join([*panel.source.notes, *panel.source.warnings])
