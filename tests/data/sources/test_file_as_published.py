"""Publishers' files, read with settings alone and held to a plain reading with pandas."""

import numpy as np
import pandas as pd
import pytest

from ewnn.data.events.lists import read_events
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency


def values(panel):
    return panel.to_frame().set_index(["entity", "period"]).stack().dropna().to_dict()


def test_bis_periods_across(real_file):
    path = real_file("../files/WS_CREDIT_GAP_2022_layout.csv")
    plain = pd.read_csv(path)
    plain = plain.set_index(["Borrowers' country", "Credit gap data type"]).iloc[:, 5:]
    panel = load(path, aggregates="keep", need_events=False)
    assert values(panel) == {
        (country[:2], period.replace("-", ""), series[2:]): value
        for (country, series, period), value in plain.stack().dropna().items()
    }
    assert (panel.entities[0], panel.names[0], panel.source.noun) == ("AR", "Argentina", "country")


def test_bis_countries_across(real_file):
    path = real_file("../files/c_gaps1612.xlsx")
    plain = pd.read_excel(path, "Quarterly Series", header=None, engine="calamine")
    periods = pd.PeriodIndex(plain.iloc[4:, 0], freq="Q").astype(str)
    panel = load(path, entity="row3", series="row1", aggregates="keep", need_events=False)
    series = dict(zip("ABC", panel.series, strict=True))
    assert series["C"].startswith("Credit-to-GDP gaps")
    assert values(panel) == {
        (plain.iloc[2, column], period, series[plain.iloc[3, column][-1]]): value
        for column in range(1, plain.shape[1])
        for period, value in zip(periods, plain.iloc[4:, column], strict=True)
        if pd.notna(value)
    }


@pytest.mark.parametrize(("frequency", "length"), [("annual", 4), ("quarterly", 7)])
def test_oecd_long_form(frequency, length, real_file):
    path = real_file("../files/oecd_house_prices.csv")
    with pytest.raises(EwnnError, match="data.frequency=quarterly or annual"):
        load(path, need_events=False)
    plain = pd.read_csv(path, float_precision="round_trip")
    plain = plain[plain["TIME"].str.len() == length]
    assert values(load(path, frequency=frequency, need_events=False)) == {
        (row.COU, row.TIME.replace("-", ""), row.IND): row.Value for row in plain.itertuples()
    }


def test_fdic_list_of_failures(real_file):
    path = real_file("../files/banklist.csv")
    plain = pd.read_csv(path, encoding="cp1252", dtype=str).rename(columns=str.strip)
    closed = pd.to_datetime(plain["Closing Date"], format="%d-%b-%y")
    events = read_events(path, Frequency.MONTHLY, encoding="cp1252")
    assert events["entity"].tolist() == plain["Cert"].tolist()
    np.testing.assert_array_equal(events["start"], 12 * closed.dt.year + closed.dt.month - 1)


def test_esrb_list_of_crises(real_file):
    path = real_file("../files/esrb.fcdb20170731.en.xlsx")
    plain = pd.read_excel(path, skiprows=[1], engine="calamine")
    events = read_events(path, Frequency.MONTHLY, last=12 * 2016 + 11)
    assert events["entity"].tolist() == plain["Country"].tolist()
    for name, column in (("start", "Start date"), ("end", "End of crisis management date")):
        labels = Frequency.MONTHLY.labels(events[name]).tolist()
        assert labels == plain[column].str.strip().replace("ongoing", "2016-12").tolist()

    keys = {
        "events": {"path": path, "unlisted": "unknown", "first": 1970, "last": 2016},
        "frequency": "quarterly",
    }
    panel = load(real_file("../files/oecd_house_prices.csv"), **keys)
    britain = panel.events[panel.entities[panel.events["entity"]] == "GBR"]
    assert panel.frequency.labels(britain["start"]).tolist() == ["1973Q4", "1991Q3", "2007Q3"]
    assert not panel.recorded[panel.entities == "USA"].any()


def test_imf_projections_are_left_out(real_file):
    path = real_file("../files/WEOApr2020all.xls")
    plain = pd.read_csv(path, sep="\t", encoding="cp1252", thousands=",", na_values=["--"])
    keys = ["ISO", "WEO Subject Code", "Estimates Start After"]
    plain = plain.fillna({keys[2]: plain[keys[2]].median()})
    plain = plain.melt(keys, [str(year) for year in range(1980, 2022)]).dropna()
    plain = plain[plain["variable"].astype(int) <= plain["Estimates Start After"]]
    assert values(load(path, encoding="cp1252", need_events=False)) == {
        (country, year, series): value for country, series, _, year, value in plain.to_numpy()
    }


def test_eurostat_keys_and_flags(real_file):
    path = real_file("../files/sdg_08_10.tsv")
    plain = pd.read_csv(path, sep="\t", index_col=0, dtype=str).stack().str.split().str[0]
    assert values(load(path, need_events=False)) == {
        (key.split(",")[-1], year.strip(), key.split(",")[-3]): float(cell)
        for (key, year), cell in plain.items()
        if cell != ":" and len(key.split(",")[-1]) == 2
    }


def test_ecb_areas_inside_captions(real_file):
    path = real_file("../files/ecb_data_portal.csv")
    plain = pd.read_csv(path, index_col="TIME PERIOD").drop(columns="DATE").stack().dropna()
    panel = load(path, aggregates="keep", need_events=False)
    (series,) = panel.series
    assert values(panel) == {
        (caption.split(".")[3], period, series): value for (period, caption), value in plain.items()
    }


def test_bis_countries_and_series_in_one_caption(real_file):
    path = real_file("../files/dsr.xlsx")
    plain = pd.read_excel(path, "Quarterly Series", index_col=0, engine="calamine").iloc[2:]
    plain.index = pd.PeriodIndex(plain.index, freq="Q").astype(str)
    assert values(load(path, need_events=False)) == {
        (caption.split(" - ")[0], period, caption.split(" - ")[1]): value
        for (period, caption), value in plain.stack().dropna().items()
    }


def test_a_supervisors_monthly_workbooks(real_file):
    paths = [real_file(f"../files/aggregation_2019-0{month}-01_eng.xlsx") for month in (1, 2)]
    panel = load(paths[0].with_name("aggregation_*.xlsx"), need_events=False)
    assert panel.frequency.labels(panel.periods).tolist() == ["2019-01", "2019-02"]
    for column, path in enumerate(paths):
        plain = pd.read_excel(path, header=4, engine="calamine")
        cash = plain["Cash and cash equivalents"]
        banks = plain["NKB"].notna() & plain["Bank"].str.contains("[A-Za-z]", na=False)
        found = pd.Series(panel.series[cash.name][:, column], panel.entities.astype(int)).dropna()
        assert found.to_dict() == dict(
            zip(plain["NKB"][banks].astype(int), cash[banks], strict=True)
        )


def test_laeven_and_valencias_crises_find_a_panel_with_numeric_codes(real_file):
    table = pd.read_excel(real_file("JSTdatasetR3.xlsx"), "Data", engine="calamine")
    table = table[["ifs", "country", "year", "tloans"]].rename(columns={"ifs": "ccode"})
    path = real_file("SYSTEMIC_BANKING_CRISES_DATABASE_2018.xlsx")
    panel = load(table, events={"path": path, "first": 1970})
    assert panel.entities[panel.events.query("start == 2007")["entity"]].tolist() == ["UK", "USA"]
