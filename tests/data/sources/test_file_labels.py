"""No event may pass for a tranquil period in silence, and each remedy must work."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import ewnn
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables.values.countries import iso3
from tests.data.sources.layouts import across, events_of, figures, read, said, values, written

COUNTRIES = ["Austria", "Türkiye", "United Kingdom", "United States"]
TABLE = figures(countries=COUNTRIES).drop(columns="series")
NUMBERS = TABLE["country"].map(dict(zip(COUNTRIES, [122, 186, 112, 111], strict=True)))
CRISES = pd.DataFrame(
    {"Country": ["Austria", "Turkey", "UK", "United States"], "Start": range(2003, 2007)}
)
THIS_YEAR = date.today().year


def starts(panel):
    return sorted(start for _, start, _ in events_of(panel))


def banks(count=12, key="cert"):
    quarters = pd.period_range("2015Q1", periods=10, freq="Q").astype(str)
    index = pd.MultiIndex.from_product([range(101, 101 + count), quarters], names=[key, "quarter"])
    return pd.DataFrame({"capital": np.arange(len(index)) % 17 / 2}, index).reset_index()


@pytest.mark.parametrize("header", ["ccode", "id", "code", "country_id", "ifs", "entity"])
@pytest.mark.parametrize("names", ["country", "ISO3", "Staat"])
def test_events_find_countries_beside_a_numeric_code(header, names):
    spelled = iso3(TABLE["country"]) if names == "ISO3" else TABLE["country"]
    table = pd.DataFrame({header: NUMBERS, names: spelled}).join(TABLE[["year", "value"]])
    for keys in ({}, {"entity": header}):
        panel = load(table, events=CRISES, **keys)
        assert starts(panel) == ["2003", "2004", "2005", "2006"]
        assert (list(panel.series), panel.source.warnings) == (["value"], [])


def test_events_find_countries_by_the_panels_own_numbers():
    listed = pd.DataFrame({"ifs": [111, 112, 122], "start": [2007, 2006, 2005]})
    panel = load(TABLE.assign(ifs=NUMBERS), events=listed)
    assert events_of(panel)[-1] == ("United States", "2007", "2007")
    assert len(panel.events) == 3


def test_a_country_whose_name_is_unknown_is_named():
    table = TABLE.replace("United States", "Vereinigte Staaten")
    assert "tranquil: Vereinigte Staaten. Give" in load(table, events=CRISES).source.warnings[0]
    table = table.replace("United Kingdom", "Grossbritannien").replace("Austria", "Oesterreich")
    with pytest.raises(EwnnError, match="UK in 2005, United States in 2006.*unmatched=ignore"):
        load(table, events=CRISES)
    keys = {"path": CRISES, "unmatched": "ignore", "unlisted": "unknown"}
    assert starts(load(table, events=keys)) == ["2004"]


def test_crises_of_countries_outside_the_panel_are_named_but_harmless():
    listed = pd.concat(
        [CRISES, pd.DataFrame({"Country": ["Peru", "Chile", "Mali"], "Start": 2004})]
    )
    panel = load(TABLE, events=listed)
    assert "not in the panel: Chile, Mali, Peru" in said(panel)
    assert panel.source.warnings == []


def test_failures_that_match_no_bank_are_named_and_stop_the_run_when_many():
    listed = pd.DataFrame({"cert": [101, 102, 103, 104, 901, 902, 903], "start": "2016Q2"})
    assert "matches 1 of them: 901 in 2016Q2" in load(banks(), events=listed[:5]).source.warnings[0]
    with pytest.raises(EwnnError, match="matches 3 of them: 901.*data.events.unmatched=ignore"):
        load(banks(), events=listed)
    panel = load(banks(), events={"path": listed, "unmatched": "ignore"})
    assert (len(panel.events), panel.source.warnings) == (4, [])


def test_a_lists_running_number_is_not_taken_for_the_banks():
    listed = pd.DataFrame({"ID": [101, 102], "CERT": [901, 902], "FAILDATE": "2016-05-20"})
    with pytest.raises(EwnnError, match=r"No entity of .*\(901, 902\)"):
        load(banks(), events=listed)


@pytest.mark.parametrize("key", ["Cert Number", "Licence", "Reg. no", "Tunnus"])
def test_two_banks_of_one_name_go_by_their_numbers(key):
    table = banks(key=key)
    table.insert(0, "Bank Name", "Bank " + table[key].clip(102).map(chr))
    listed = pd.DataFrame({"Bank": ["Bank g", "Bank h"], "Start": "2016Q1"})
    panel = load(table, events=listed)
    assert (len(panel.entities), list(panel.series)) == (12, ["capital"])
    assert [entity for entity, *_ in events_of(panel)] == ["103", "104"]


YEARS = figures(years=range(2001, 2013), countries=COUNTRIES).drop(columns="series")
LATE = YEARS["year"] > 2010
PROJECTIONS = {
    "the last actual year": across(YEARS).assign(**{"Estimates Start After": 2010}),
    "the last actual year, long": YEARS.assign(LATEST_ACTUAL_ANNUAL_DATA="2010"),
    "a status code": YEARS.assign(OBS_STATUS=np.where(LATE, "F", "A")),
    "a status in words": YEARS.assign(Status=np.where(LATE, "Forecast", "Actual")),
    "a flag": across(YEARS.assign(value=YEARS["value"].astype(str) + np.where(LATE, " f", ""))),
    **{
        f"a year as 2011{mark}": across(
            YEARS.assign(year=YEARS["year"].astype(str) + np.where(LATE, mark, ""))
        )
        for mark in ("f", " (proj.)", "F")
    },
    "a year as 2011f, long": YEARS.assign(year=YEARS["year"].astype(str) + np.where(LATE, "f", "")),
}


@pytest.mark.parametrize("mark", PROJECTIONS)
def test_projections_are_no_observations(mark):
    panel = load(PROJECTIONS[mark], events=CRISES)
    assert values(panel) == values(read(YEARS[~LATE]))
    assert panel.periods[panel.recorded.any(axis=0)].max() == 2010
    assert "data.projections=keep" in said(panel)
    assert values(read(PROJECTIONS[mark], projections="keep")) == values(read(YEARS))


@pytest.mark.parametrize("mark", ["e", "*", " (p)", " est."])
def test_provisional_years_are_observations(mark):
    table = across(YEARS.assign(year=YEARS["year"].astype(str) + np.where(LATE, mark, "")))
    assert values(read(table)) == values(read(YEARS))


def test_no_list_is_complete_into_the_future():
    table = figures(years=range(2000, THIS_YEAR + 6), countries=COUNTRIES).drop(columns="series")
    assert read(table, events=CRISES).periods[-1] == THIS_YEAR - 1
    kept = load(table, events={"path": CRISES, "last": 2199}, projections="keep")
    assert kept.periods[kept.recorded.any(axis=0)].max() == THIS_YEAR
    assert "data.projections=drop" in read(table).source.warnings[0]
    assert read(table, projections="drop").periods[-1] == THIS_YEAR - 1


@pytest.mark.parametrize(
    "name",
    [
        *("World", "WLD", "Euro area", "EA20", "EU27_2020", "XM", "OECD members", "G7", "Total"),
        *("Advanced economies", "High income", "Sub-Saharan Africa", "Emerging Asia"),
        *("European Union - 27 countries (from 2020)", "Latin America & Caribbean", "Nordics"),
    ],
)
def test_aggregates_are_no_tranquil_countries(name):
    table = figures(countries=[*COUNTRIES, "South Africa", name]).drop(columns="series")
    panel = load(table, events=CRISES)
    assert panel.entities.tolist() == sorted([*COUNTRIES, "South Africa"])
    assert f"(data.aggregates=keep keeps them): {name}." in said(panel)
    assert name in load(table, events=CRISES, aggregates="keep").entities


def test_a_list_that_starts_long_after_the_panel():
    table = figures(years=range(1900, 2009), countries=COUNTRIES)
    with pytest.raises(EwnnError, match="from 1900 would count as tranquil. Set data.events.first"):
        load(table, events=CRISES)
    panel = load(table, events={"path": CRISES, "first": 1990})
    assert (panel.source.warnings, panel.periods[panel.recorded[0]][0]) == ([], 1990)


def test_a_list_that_ends_long_before_the_panel():
    table = figures(years=range(2000, 2024), countries=COUNTRIES)
    with pytest.raises(EwnnError, match="Set data.events.last"):
        load(table, events=CRISES)
    assert "Set data.events.last" in read(table, events=CRISES).source.warnings[0]
    panel = load(table, events={"path": CRISES, "last": 2010})
    assert (panel.source.warnings, panel.periods[panel.recorded[0]][-1]) == ([], 2010)


@pytest.mark.parametrize(("end", "merged"), [(2005, True), (2004, True), (2003, False)])
def test_crises_that_merge_are_reported(end, merged):
    listed = pd.DataFrame({"Country": "Austria", "Start": [2002, 2005], "End": [end, 2006]})
    keys = {"events": {"path": listed, "unlisted": "tranquil"}}
    panel = load(TABLE, **keys)
    assert ("merged into one: Austria 2002 to 2006" in said(panel)) == merged
    assert len(panel.events) == 2 - merged
    assert "under 4 years apart were merged" in said(load(TABLE, merge_events=4, **keys))


def test_an_event_of_a_kind_that_does_not_count_merges_with_none():
    table = TABLE.assign(crisis=TABLE["year"].between(2003, 2005), aid=TABLE["year"] == 2004)
    assert "merged into one" in said(load(table, event=["crisis", "aid"]))
    assert "merged" not in said(load(table, event=["crisis", "aid"], kinds="crisis"))


@pytest.mark.parametrize("marks", [("Yes", "No"), (1, 0), (1, np.nan)])
def test_a_flag_on_a_banks_whole_life(marks):
    table = banks()
    table = table[(table["cert"] > 102) | (table["quarter"] < "2016Q3")]
    table = table.assign(failed=np.where(table["cert"] < 104, *marks))
    with pytest.raises(EwnnError, match="every row of 101, 102, 103.*data.event_at=exit"):
        load(table)
    found = [event[:2] for event in events_of(load(table, event_at="exit"))]
    assert found == [("101", "2016Q3"), ("102", "2016Q3"), ("103", "2017Q3")]
    assert starts(load(table, event_at="flag")) == ["2015Q1"] * 3
    steps = ewnn.describe(table, event_at="exit", horizon=[1, 4], window=1).steps
    assert steps["events_left"].iloc[-1] == 3


def test_events_just_after_the_panel_are_learned_from():
    listed = pd.DataFrame({"cert": range(101, 109), "start": "2017Q3"})
    found = ewnn.describe(banks(), events={"path": listed}, horizon=[1, 4], window=1)
    assert found.steps["events_left"].iloc[-1] == 8


def test_events_after_the_panel_among_others_name_the_key():
    listed = pd.DataFrame({"cert": [101, 102], "start": ["2016Q3", "2017Q4"]})
    assert "set data.events.last=2017Q4" in said(load(banks(), events=listed))
    events = {"path": listed, "last": "2017Q4"}
    found = ewnn.describe(banks(), events=events, horizon=[1, 4], window=1)
    assert found.steps["events_left"].iloc[-1] == 2


LISTS = {
    "a remark over lines": 'cert,start,remark\n101,2016Q2,"a, b\nc, d, e\nf, g"\n102,2017Q1,',
    "lines with figures": 'cert,start,remark\n101,2016Q2,"a, 1\nb, c, 2\nd, 3"\n102,2017Q1,',
    "a header over lines": '"Cert\nNumber","Closing\r\nDate"\r\n101,2016Q2\r\n102,2017Q1\r\n',
    "a name over lines": 'Bank;Cert;Start\n"First\nBank";101;2016Q2\n"2nd; \n""B""";102;2017Q1\n',
    "an empty key": "BANKNO,CERT,FAILDATE\n,101,5/20/2016\n,102,1/27/2017\n",
    "empty keys and ends": "id,LEI,Cert,Start,End\n,,101,2016Q2,\n,,102,2017Q1,\n",
    "a key of missing marks": "RSSD,Cert,Start\nNA,101,2016Q2\nNA,102,2017Q1\n",
    "a blank key before": "CERT,FAILDATE\n,3/14/1936\n101.0,5/20/2016\n102.0,1/27/2017\n",
    "a blank key after": "CERT,FAILDATE\n101,5/20/2016\n102,1/27/2017\n,3/14/2023\n",
    "missing marks as keys": "CERT,FAILDATE\nN/A,3/14/1936\n101,5/20/2016\n102,1/27/2017\n",
}


@pytest.mark.parametrize("layout", LISTS)
def test_awkward_lists(layout, tmp_path):
    panel = load(banks(), events=written(tmp_path / "list.csv", LISTS[layout]))
    assert events_of(panel) == [("101", "2016Q2", "2016Q2"), ("102", "2017Q1", "2017Q1")]


def test_a_blank_key_within_the_panels_years_is_refused(tmp_path):
    path = written(tmp_path / "list.csv", "CERT,FAILDATE\n101,5/20/2016\n,1/27/2017\n")
    with pytest.raises(EwnnError, match="row 3: an empty cell names no entity"):
        load(banks(), events=path)


def test_several_crises_in_the_lines_of_a_cell():
    listed = pd.DataFrame(
        {"Country": COUNTRIES[:3], "Start": ["2002\n2006", "2003", "2004-\n2005"]}
    )
    assert starts(load(TABLE, events=listed)) == ["2002", "2003", "2004", "2006"]


def test_a_country_named_once_above_its_crises(tmp_path):
    text = "Country,Start\nAustria,2002\n,2006\nUK,2004\nUSA,2007\n"
    with pytest.raises(EwnnError, match="row 3: an empty cell names no entity. Fill it in"):
        load(TABLE, events=written(tmp_path / "list.csv", text))


def test_a_list_given_as_the_panel_is_told_where_it_belongs():
    listed = pd.DataFrame({"cert": range(9), "Closing date": range(2001, 2010), "cost": 1.5})
    with pytest.raises(EwnnError, match="looks like a list of events.*data.events.path"):
        read(listed)
    assert len(read(listed, time="Closing date").entities) == 9


def test_one_lifelong_flag_among_dated_ones_is_noted():
    table = banks()
    table["failed"] = (table["cert"] == 101) | ((table["cert"] < 105) & (table["quarter"] > "2017"))
    assert "'failed' marks every row of 101, so no row warns" in said(load(table))


def test_a_table_of_dummies_is_no_list_until_its_events_are_picked():
    dummies = TABLE[["country", "year"]].assign(**{"In crisis": TABLE["year"].isin([2004, 2005])})
    with pytest.raises(EwnnError, match="data.events.where.incrisis=True"):
        load(TABLE, events=dummies)
    panel = load(TABLE, events={"path": dummies, "where": {"incrisis": True}})
    assert [event[1:] for event in events_of(panel)] == [("2004", "2005")] * 4


def test_data_for_a_forecast_may_lack_events_but_not_hold_faulty_ones(tmp_path):
    table = banks().assign(failed=["0"] * 118 + ["1", "l"])
    with pytest.raises(EwnnError, match="row 120: 'l' is not 0 or 1"):
        read(table, event="failed")
    path = written(tmp_path / "list.csv", "cert,start\n101,2016Q2\n102,2016Q5\n")
    with pytest.raises(EwnnError, match="'2016Q5' is not a period"):
        read(banks(), events=path)
    for keys in ({"event": "failed"}, {"events": tmp_path / "gone.csv"}):
        assert read(banks(), **keys).events.empty
