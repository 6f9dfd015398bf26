"""Levels that trend are no inputs of the index, unless they are asked for."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

import ewnn


def levels(seed=0):
    """Three booms, and then a calm that ends the data. The levels rise throughout."""
    rng, t = np.random.default_rng(seed), np.arange(120)
    cycle = np.where(t < 104, np.sin(t * np.pi / 18), -0.8)
    frame = pd.DataFrame({"period": [f"{1995 + at // 4}Q{at % 4 + 1}" for at in t]})
    for name, mean in (("credit", 0.02), ("gdp", 0.012), ("prices", 0.015)):
        frame[name] = 100 * np.exp((mean * (1 + 0.7 * cycle + rng.normal(0, 0.1, 120))).cumsum())
    return frame


@pytest.mark.parametrize("seed", range(3))
def test_a_file_of_levels_gives_what_its_growth_rates_give(seed):
    frame = levels(seed)
    rates = frame.assign(**100 * frame[["credit", "gdp", "prices"]].pct_change(4))
    found, expected = ewnn.cycle(frame), ewnn.cycle(rates.rename(columns={"gdp": "gdp_growth"}))
    assert found.now["rate"].tolist() == [0]
    assert_series_equal(found.index_history["index"], expected.index_history["index"])
    assert "over a year: credit, gdp, prices." in found.page.summary[-2].text
    assert not expected.trending


def test_named_inputs_are_taken_as_they_are():
    result = ewnn.cycle(levels(), inputs=["credit", "prices"])
    assert [feature.name for feature in result.inputs] == ["credit", "prices"]
    assert result.now["mean_score"].item() > 0.9


def test_the_ratio_and_a_falling_rate_enter_as_changes_and_keep_their_signs():
    frame = levels().eval("credit_to_gdp = 100 * credit / gdp").eval("spread = 900 / prices")
    frame["wave"] = 5 + np.sin(np.arange(120) / 4)
    result = ewnn.cycle(
        frame.drop(columns=["credit", "gdp", "prices"]), define={"spread": {"sign": -1}}
    )
    assert {feature.name: feature.sign for feature in result.inputs} == {
        "credit_to_gdp_yearly_change": 0,
        "spread_yearly_change": -1,
        "wave": 0,
    }
    assert result.now["ratio"].item() == pytest.approx(frame["credit_to_gdp"].iloc[-1])
