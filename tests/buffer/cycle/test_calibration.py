import numpy as np
import pandas as pd
import pytest

from ewnn.buffer.cycle.study import Cycle, financial_cycle
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel
from ewnn.tables.periods import Frequency


def rates_by_period(seed, **settings):
    """Twelve countries whose three inputs share a cycle, each period read from today's table."""
    rng, (countries, years) = np.random.default_rng(seed), (12, 50)
    cycle = np.sin(rng.normal(0.4, 0.3, (countries, years)).cumsum(axis=1))
    noise = rng.uniform(0.1, 2, (countries, 1))
    series = {name: (cycle + noise * rng.normal(size=cycle.shape)).ravel() for name in "abc"}
    entity = np.repeat([f"C{number}" for number in range(countries)], years)
    period = np.tile(np.arange(1970, 1970 + years), countries)
    raw = Panel.from_rows(Frequency.ANNUAL, entity, period, series)
    result = financial_cycle(raw, FeatureSet.declared([*series]), Cycle(**settings))
    rows = pd.merge_asof(
        result.index_history.sort_values("index"),
        result.rate_table.sort_values(["index_from", "rate"]),
        left_on="index",
        right_on="index_from",
        by="entity",
    )
    return rows.assign(mean_score=rows.filter(like="score_").mean(axis=1))


@pytest.mark.parametrize("seed", range(5))
def test_no_bust_gets_a_buffer_and_booms_do(seed):
    rows = rates_by_period(seed)
    assert set(rows["rate"][rows["mean_score"] <= 0.5]) == {0}
    assert rows["rate"][rows["mean_score"] > 0.8].median() >= 1.5


def test_a_table_that_starts_at_the_trough_would_give_busts_a_buffer():
    rows = rates_by_period(0, neutral=0)
    assert rows["rate"][rows["mean_score"] <= 0.5].max() >= 1


@pytest.mark.parametrize("neutral_rate", [1, 1.1, 2.5])
def test_the_rate_rises_from_the_neutral_one_and_reaches_the_top_in_the_same_boom(neutral_rate):
    plain, rows = rates_by_period(0), rates_by_period(0, neutral_rate=neutral_rate)
    assert set(rows["rate"][rows["mean_score"] <= 0.5]) == {neutral_rate}
    own = plain["calibrated_on"] != "others' median"
    assert (rows["rate"][own & (plain["rate"] == 2.5)] == 2.5).all()
    line = neutral_rate + (1 - neutral_rate / 2.5) * plain["rate"]
    assert (rows["rate"] - line)[own].abs().max() <= 0.25
