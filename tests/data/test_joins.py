from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ewnn.data.features import FeatureSet
from ewnn.data.joins import joined
from ewnn.data.panel import Panel
from ewnn.data.sources import file
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency
from tests.data.sources.layouts import guesses

QUARTERS = np.arange(4 * 2000, 4 * 2004)


def banks():
    """A and B are Finnish; C is Swedish and reports in 2001 only."""
    lives = {"A": QUARTERS, "B": QUARTERS, "C": QUARTERS[4:8]}
    entity = [name for name, life in lives.items() for _ in life]
    period = np.concatenate(list(lives.values()))
    assets = pd.Series(entity).map({"A": 1.0, "B": 2.0, "C": 50.0}) * (period - QUARTERS[0] + 1)
    panel = Panel.from_rows(Frequency.QUARTERLY, entity, period, {"assets": assets})
    return replace(panel, countries=np.array(["FIN", "FIN", "SWE"], dtype=object))


def clock(frequency, first=1998, last=2006):
    """A series whose value is its own period, so that a joined value tells where it came from."""
    periods = np.arange(first * frequency, (last + 1) * frequency)
    return pd.DataFrame({"period": frequency.labels(periods), "x": periods.astype(float)})


def known(settings, feature="x", *, panel=None, **keys):
    """What a model would see of `feature`, by entity and period."""
    features = FeatureSet.declared([feature], **keys)
    frame = features.apply(joined(panel or banks(), {"j": settings}, features)).to_frame()
    return frame.set_index(["entity", "period"])[feature]


def test_an_annual_value_appears_after_its_year_and_lag_and_stands_for_a_year():
    seen = known({"path": clock(Frequency.ANNUAL), "lag": 2})["A"]
    assert seen["2001Q1":"2002Q2"].tolist() == [1999, 2000, 2000, 2000, 2000, 2001]


def test_an_overdue_value_is_not_carried_on_unless_asked():
    table = clock(Frequency.ANNUAL, last=2000)
    assert known({"path": table, "lag": 2})["A"].index[-1] == "2002Q1"
    assert known({"path": table, "lag": 2, "fill": 3})["A"].index[-1] == "2002Q4"


def test_a_monthly_series_gives_the_last_month_of_the_quarter():
    seen = known({"path": clock(Frequency.MONTHLY), "lag": 1})
    assert Frequency.MONTHLY.label(seen["A", "2001Q3"]) == "2001-06"


@pytest.mark.parametrize("bank_lag", [0, 1, 2])
@pytest.mark.parametrize("own_lag", [0, 1, 3, None])
def test_each_source_keeps_its_own_lag(bank_lag, own_lag):
    seen = known({"path": clock(Frequency.QUARTERLY), "lag": own_lag}, lag=bank_lag)["A"]
    lag = bank_lag if own_lag is None else own_lag
    assert seen.tolist() == (QUARTERS + bank_lag - lag).tolist()
    assert seen.index.tolist() == Frequency.QUARTERLY.labels(QUARTERS + bank_lag).tolist()


@pytest.mark.parametrize("frequency", list(Frequency))
@pytest.mark.parametrize(("bank_lag", "own_lag"), [(0, 0), (2, 1), (1, 3)])
def test_no_feature_depends_on_a_value_before_it_is_published(frequency, bank_lag, own_lag):
    table = clock(frequency)
    end = (table["x"] + 1) / frequency  # in years
    table["x"] = np.random.default_rng(0).uniform(1, 2, len(table))
    settings = {"lag": own_lag, "fill": 2, "define": {"g": "growth(x)"}}

    def feature(table):
        formula = "moving_average(g * assets, 2)"
        return known(settings | {"path": table}, formula, lag=bank_lag, fill=1)["A"]

    before, first_changes = feature(table), []
    for now in QUARTERS[4:12]:
        unpublished = end > (now - own_lag + 1) / 4
        after = feature(table.assign(x=table["x"].mask(unpublished, 99.0)))
        label = Frequency.QUARTERLY.label(now)
        pd.testing.assert_series_equal(after[:label], before[:label])
        first_changes.append(after.ne(before).idxmax() == Frequency.QUARTERLY.label(now + 1))
    assert any(first_changes)  # and it is no later than it need be


def test_totals_are_by_country_and_know_no_later_report():
    settings = {"source": "totals", "lag": 1, "define": {"sector": "assets"}}
    seen = known(settings, "sector", lag=1)
    assert (seen["A", "2001Q2"], seen["C", "2001Q2"]) == (3 * 5, 50 * 5)
    panel = banks()
    later = replace(panel, series={"assets": panel.series["assets"] * (1 + (QUARTERS > 8004))})
    changed = known(settings, "sector", panel=later, lag=1).ne(seen)["A"]
    assert changed.idxmax() == "2001Q3"
    whole = known(settings, "sector", panel=replace(panel, countries=None), lag=1)
    assert whole["A", "2001Q2"] == 53 * 5


def test_formulas_use_the_history_from_before_a_bank_began():
    seen = known({"path": clock(Frequency.ANNUAL), "define": {"step": "diff(x, 2)"}}, "step")
    assert seen["C"].to_dict() == {f"2001Q{quarter}": 2 for quarter in (1, 2, 3, 4)}


def test_countries_match_by_name_or_code():
    table = clock(Frequency.QUARTERLY)
    table = pd.concat([table.assign(land="Finland", x=1), table.assign(land="SE", x=2)])
    seen = known({"path": table, "country": "land"})
    assert seen.groupby("entity").mean().to_dict() == {"A": 1, "B": 1, "C": 2}


def test_a_file_joins_by_entity_and_says_whom_it_lacks(tmp_path):
    clock(Frequency.QUARTERLY).assign(bank="B").to_csv(path := tmp_path / "rates.csv", index=False)
    panel = joined(banks(), {"rates": {"path": str(path), "entity": "bank"}})
    assert np.isnan(panel.series["x"]).all(axis=1).tolist() == [True, False, True]
    assert panel.source.notes == (
        "Guessed data.join.rates.time=period.",
        "data.join.rates: rates.csv has nothing for A, C.",
    )
    assert "rates.csv" in panel.source.files


def test_an_entry_that_no_feature_needs_is_not_read():
    join = {"j": {"path": "absent.csv", "features": ["x"]}}
    assert list(joined(banks(), join, FeatureSet.declared(["assets"])).series) == ["assets"]
    for features in (
        FeatureSet.declared(["ratio"], define={"ratio": "assets / x"}),
        FeatureSet.declared(["assets"], indicator="x"),
    ):
        with pytest.raises(EwnnError, match=r"data\.join\.j: .*absent\.csv"):
            joined(banks(), join, features)


TABLE = clock(Frequency.QUARTERLY)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either path, or source"),
        ("macro.csv", "is a section"),
        ({"source": "total"}, "Did you mean 'totals'"),
        ({"source": "totals"}, "already have assets"),
        ({"path": TABLE, "lagg": 1}, "Did you mean 'lag'"),
        ({"path": TABLE, "lag": -1}, "lag must be a whole number"),
        ({"path": TABLE, "entity": "a", "country": "b"}, "not both"),
        ({"path": TABLE, "define": {"g": "growth(y)"}}, "no numeric column 'y'"),
        ({"path": TABLE.assign(bank="Z"), "entity": "bank"}, "has Z, but the data have A, B, C"),
        ({"path": clock(Frequency.ANNUAL, 2010, 2012)}, "no value for any row"),
        ({"path": pd.concat([TABLE.assign(entity=e) for e in "AB"])}, "Name their column"),
    ],
)
def test_bad_entries_are_refused_by_name(settings, message):
    with pytest.raises(EwnnError, match=message) as error:
        joined(banks(), {"j": settings})
    assert "data.join.j" in str(error.value)


LONG = pd.concat([TABLE.assign(country="FI", x=1.5), TABLE.assign(country="SE", x=2.5)])
SDMX = {"country": "REF_AREA", "period": "TIME_PERIOD", "x": "OBS_VALUE"}
ONE_INDICATOR = {
    "long": LONG.rename(columns={"x": "Value"}),
    "periods across": LONG.pivot(index="country", columns="period", values="x").reset_index(),
    "countries across": LONG.pivot(index="period", columns="country", values="x").reset_index(),
    "SDMX": LONG.rename(columns=SDMX).assign(MEASURE="GAP", OBS_STATUS="A", UNIT_MULT=0),
}


@pytest.mark.parametrize("layout", ONE_INDICATOR)
@pytest.mark.parametrize(
    ("feature", "keys"), [("j", {}), ("value", {}), ("g", {"define": {"g": "1 * value"}})]
)
def test_a_table_of_one_indicator(layout, feature, keys):
    seen = known({"path": ONE_INDICATOR[layout], **keys}, feature)
    assert seen.groupby("entity").mean().to_dict() == {"A": 1.5, "B": 1.5, "C": 2.5}


@pytest.mark.parametrize("layout", ONE_INDICATOR)
def test_the_keys_that_the_notes_name_work(layout):
    settings = {"path": ONE_INDICATOR[layout]}
    keys = guesses(joined(banks(), {"j": settings}))
    assert "country" in keys
    pd.testing.assert_series_equal(known(settings | keys, "j"), known(settings, "j"))


def test_two_nameless_indicators_take_the_names_of_their_joins():
    join = {name: {"path": ONE_INDICATOR["periods across"]} for name in ("gdp", "debt")}
    assert list(joined(banks(), join).series) == ["assets", "gdp", "debt"]


def test_days_and_months_make_a_quarters_value_from_that_quarter_alone():
    days = pd.DataFrame({"date": pd.date_range("2001-01-01", "2001-12-31"), "x": range(1, 366)})
    assert known({"path": days, "lag": 1})["A", "2001Q2"] == 45.5
    assert known({"path": days, "resample": "last"})["A", "2001Q1"] == 90
    months = known({"path": clock(Frequency.MONTHLY), "resample": "mean"})
    assert Frequency.MONTHLY.label(months["A", "2001Q3"]) == "2001-08"


def test_columns_by_country_are_shared_where_features_name_them_so():
    table = TABLE.assign(rate_FI=1.5, rate_SE=2.5).drop(columns="x")
    assert set(known({"path": table}, "rate_SE")) == {2.5}
    assert set(known({"path": table}, "rate")["A"]) == {1.5}
    assert "rate_FI" in joined(banks(), {"j": {"path": table, "entity": "none"}}).series


def test_a_suffix_that_is_no_country_of_the_panel_stays_in_the_name():
    table = TABLE.assign(rate_ST=1.5, rate_LT=2.5).drop(columns="x")
    assert list(joined(banks(), {"j": {"path": table}}).series) == ["assets", "rate_ST", "rate_LT"]


def test_a_file_of_one_country_serves_all_and_says_so():
    panel = joined(banks(), {"j": {"path": TABLE.assign(country="US")}})
    assert panel.source.notes[-1] == "data.join.j: the series of US serve every entity."


@pytest.mark.parametrize("spelling", ["FIN", "Finland"])
def test_a_file_of_one_of_several_countries_serves_that_country_alone(spelling):
    rows = pd.DataFrame({"country": ["FIN", "FIN", "SWE", "SWE"], "year": [2000, 2001] * 2})
    panel = file.load(rows.assign(gap=[1.5, 2.5, 3.5, 4.5]), need_events=False)
    entry = {"path": pd.DataFrame({"country": spelling, "year": [2000, 2001], "debt": [7.5, 8.5]})}
    alone, shared = (joined(panel, {"j": entry | keys}) for keys in ({}, {"entity": "none"}))
    np.testing.assert_array_equal(alone.series["debt"], [[7.5, 8.5], [np.nan, np.nan]])
    assert not alone.source.warnings
    assert "nothing for SWE" in alone.source.notes[-1]
    assert shared.series["debt"].tolist() == [[7.5, 8.5]] * 2
