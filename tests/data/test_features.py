import numpy as np
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.data.features import FeatureSet
from ewnn.data.loading import across_entities
from ewnn.data.panel import Panel
from ewnn.tables.periods import Frequency

NAN = np.nan
SERIES = {"loans": [10, 12, NAN, 18], "gdp": [100, 100, 100, 0], "Net income": [1, 2, 3, 4]}
PANEL = Panel.from_rows(Frequency.ANNUAL, ["A"] * 4, range(2000, 2004), SERIES)


def values(feature, **settings):
    return FeatureSet.declared([feature], **settings).apply(PANEL).series[feature][0]


@pytest.mark.parametrize(
    ("feature", "settings", "expected"),
    [
        ("100 * loans / gdp", {}, [10, 12, NAN, NAN]),
        ("growth(loans)", {}, [NAN, 20, NAN, NAN]),
        ("-`Net income` ** 2", {}, [-1, -4, -9, -16]),
        ("Net income", {}, [1, 2, 3, 4]),
        ("loans", {"define": {"loans": "loans / 2"}}, [5, 6, NAN, 9]),
        ("b", {"define": {"a": "gdp + 1", "b": "diff(a, n=2)"}}, [NAN, NAN, 0, -100]),
        ("loans < 12", {}, [1, 0, NAN, 0]),
        ("loans<=12", {}, [1, 1, NAN, 0]),
        ("12 >= loans > 10", {}, [0, 1, NAN, 0]),
        ("loans / gdp > 0.11", {}, [0, 1, NAN, NAN]),  # 18 / 0 is not known to be high
        ("loans > 10 and `Net income` < 3", {}, [0, 1, 0, 0]),
        ("loans < 11 or `Net income` > 2", {}, [1, 0, 1, 1]),
        ("loans < `Net income` < 3", {}, [0, 0, 0, 0]),
        ("loans < 11 or gdp < 1 or `Net income` > 9", {}, [1, 0, NAN, 1]),
        ("loans > 15 or loans > 10 and gdp > 1", {}, [0, 1, NAN, 1]),
        ("a or b", {"define": {"a": "loans < 11", "b": "gdp < 1"}}, [1, 0, NAN, 1]),
        ("diff(loans > 10) * (1 < 2)", {}, [NAN, 1, NAN, NAN]),
        ("loans", {"lag": 1}, [NAN, 10, 12, NAN, 18]),
        ("loans", {"fill": 1}, [10, 12, 12, 18]),
        ("loans", {"blank": [{"start": 2001, "end": 2001}]}, [10, NAN, NAN, 18]),
    ],
)
def test_features_by_hand(feature, settings, expected):
    np.testing.assert_allclose(values(feature, **settings), expected)


def test_groups_expand_and_a_declaration_rebuilds_the_set():
    features = FeatureSet.declared(
        ["real", "gdp"],
        define={"ratio": {"formula": "loans / gdp", "unit": "%", "sign": 1}},
        groups={"real": ["ratio", "loans"]},
    )
    assert features.names == ("ratio", "loans", "gdp")
    assert features.selection == ["real", "gdp"]
    assert FeatureSet.declared(**features.declaration()) == features


def test_features_that_look_across_entities_are_found_through_definitions_and_totals():
    define = {"peers": "others_median(loans)", "gap": "loans - peers", "own": "growth(loans)"}
    names = ["gap", "own", "past_percentile(gdp)", "2 * leverage", "inflation"]
    join = {
        "sector": {"source": "totals", "define": {"leverage": "loans / gdp"}},
        "macro": {"source": "bis", "define": {"inflation": "growth(cpi)"}},
    }
    found = across_entities(FeatureSet.declared(names, define=define), {"join": join})
    assert found == ["gap", "past_percentile(gdp)", "2 * leverage"]


@pytest.mark.parametrize("frequency", Frequency)
def test_the_trailing_year_is_the_sum_of_a_years_flows(frequency):
    periods = np.arange(2000 * frequency, 2004 * frequency)
    flow = pd.Series(np.random.default_rng(0).normal(size=len(periods)))
    to_date = flow.groupby(periods // frequency).cumsum()
    panel = Panel.from_rows(frequency, ["A"] * (len(flow) - 1), periods[1:], {"x": to_date[1:]})
    found = FeatureSet(("trailing_year(x)",)).apply(panel).series["trailing_year(x)"][0]
    expected = flow.rolling(int(frequency)).sum()
    if frequency > 1:
        expected[int(frequency)] = NAN  # it needs the first period, which the panel lacks
    np.testing.assert_allclose(found, expected[1:])


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        ("loan", "Did you mean 'loans'"),
        ("grwth(loans)", "Did you mean 'growth'"),
        ("lag(loans, -1)", "whole number from 0"),
        ("growth(2, loans)", "write growth"),
        ("growth(loans", "not a formula"),
        ("1 + 1", "uses no column"),
        ("1 < 2", "uses no column"),
        ("loans < 4 or 2", "2 cannot stand alone"),
        ("-1 and loans < 4", "-1 cannot stand alone"),
        pytest.param(f"loans * {'9' * 400}", "too large", id="400 digits"),
        ("loans == 1", "not allowed"),
        ("open('file')", "not allowed"),
        ("loans.sum()", "not allowed"),
        ("period", "cannot be called"),
    ],
)
def test_bad_features_are_explained(feature, message):
    with pytest.raises(EwnnError, match=message):
        values(feature)
