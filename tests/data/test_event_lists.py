import numpy as np
import pandas as pd
import pytest

from ewnn.data.events.lists import read_events
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3


def table(entities, column="country", years=range(2000, 2010)):
    index = pd.MultiIndex.from_product([entities, years], names=[column, "year"])
    return pd.DataFrame({"x": np.arange(len(index)) / 2}, index).reset_index()


def events_of(panel):
    return [(panel.entities[e], s, t) for e, s, t in panel.events.to_numpy()]


def test_country_codes():
    names = ["UK", "EL", "NA", "niger", "Nigeria", "Korea, Rep.", "Czechia", "XM", "Euro area", 276]
    assert iso3(names) == ["GBR", "GRC", "NAM", "NER", "NGA", "KOR", "CZE", None, None, None]
    assert iso3(["Bank of Ireland"], exact=True) == [None]


def test_cells_as_publishers_write_them():
    listed = pd.DataFrame(
        {
            "Country": ["Chile", "Peru 8/", "Mali", "Chad", "Togo"],
            "Start": ["1976, 1981", 1983, "1987-1991", "n.a.", 2008],
            "End": ["", "1985 7/", "", "", "ongoing"],
        }
    )
    assert read_events(listed, Frequency.ANNUAL, last=2012).to_numpy().tolist() == [
        ["Chile", 1976, 1976],
        ["Chile", 1981, 1981],
        ["Peru", 1983, 1985],
        ["Mali", 1987, 1991],
        ["Togo", 2008, 2012],
    ]


def test_years_on_a_quarterly_calendar():
    listed = pd.DataFrame({"country": ["FI"], "start": [1991], "end": [1993]})
    spans = read_events(listed, Frequency.QUARTERLY)[["start", "end"]].to_numpy()[0]
    assert Frequency.QUARTERLY.labels(spans).tolist() == ["1991Q1", "1993Q4"]


def test_a_list_that_names_few_countries_must_say_what_that_means():
    data, path = (
        table(["DEU", "USA", "JPN"]),
        pd.DataFrame({"country": ["Germany"], "year": [2008]}),
    )
    with pytest.raises(EwnnError, match="does not name JPN, USA. Set data.events.unlisted"):
        load(data, events={"path": path})
    for unlisted, recorded in (("unknown", [8, 0, 0]), ("tranquil", [8, 8, 8])):
        panel = load(data, events={"path": path, "unlisted": unlisted, "first": 2002})
        assert events_of(panel) == [("DEU", 2008, 2008)]
        assert panel.recorded.sum(axis=1).tolist() == recorded


def test_a_failed_bank_is_followed_to_the_end_and_a_merged_one_is_not():
    data = table(["001", "002", "003"], "cert")
    data = data[(data["cert"] == "003") | (data["year"] < 2005)]
    failures = pd.DataFrame({"Cert": [1, 2], "Closed": "15-Mar-05", "Type": ["failure", "merger"]})
    panel = load(data, events={"path": failures, "where": {"type": "failure"}})
    assert events_of(panel) == [("001", 2005, 2005)]
    assert panel.recorded.sum(axis=1).tolist() == [10, 5, 10]
    by_kind = load(data, events={"path": failures, "kind": "type"}, kinds=["failure"])
    assert events_of(by_kind) == events_of(panel)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"country": ["Finland", "Swden"], "start": 2003}, "'Swden'. If that is 'Sweden'"),
        ({"country": ["Peru"], "start": 2003}, "No entity of .* Check data.events.entity"),
        ({"country": ["FI"], "start": 2003, "end": 2001}, "row 1: '2001' lies before"),
        ({"country": ["FI"], "start": "01/02/2003"}, "data.events.dates=dmy"),
        ({"country": ["FI"], "banking": 2003, "currency": 2004}, "data.events.start=COLUMN"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(EwnnError, match=message):
        load(table(["Finland", "Sweden"]), events={"path": pd.DataFrame(columns)})
