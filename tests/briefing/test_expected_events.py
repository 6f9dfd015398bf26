from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, lognorm

from ewnn.briefing.bands import simulated_totals
from ewnn.briefing.pages.system import expected_blocks
from ewnn.briefing.system import expected_events
from ewnn.data.events.kinds import with_exits
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel, Source
from ewnn.data.sample import build_sample
from ewnn.tables.periods import Frequency
from tests.briefing.known import ConstantHazard, Formula, forecaster_of, text_of

START, HAZARD = 4 * 2000, 0.05
WITHIN_A_YEAR = 1 - (1 - HAZARD) ** 4
SOURCE = Source(noun="bank", event="failure", weight_in_dollars=1e6)


def banks(horizon=(1, 8)):
    """100 banks over 20 quarters. Bank n has the size n + 1.

    Banks 0 to 2 fail in quarter 6 and bank 3 in quarter 12. Bank 4 is bought in quarter 7.
    """
    ends = {0: 6, 1: 6, 2: 6, 3: 12, 4: 7}
    rows = pd.DataFrame(
        (f"{n:02}", START + t, n + 1.0, HAZARD) for n in range(100) for t in range(ends.get(n, 20))
    )
    panel = Panel.from_rows(
        Frequency.QUARTERLY, rows[0], rows[1], {"h": rows[3]}, weight=rows[2], source=SOURCE
    )
    start = START + np.array([6, 6, 6, 12])
    panel = with_exits(panel, pd.DataFrame({"entity": range(4), "start": start, "end": start}))
    return build_sample(panel, FeatureSet.declared("h", lag=1), horizon=horizon, window=1)


def by_quarter(expected):
    return expected.table.set_index(expected.table["period"] - START)


@pytest.fixture(scope="module")
def sample():
    return banks()


@pytest.fixture(scope="module")
def expected(sample):
    return expected_events(sample, forecaster_of(sample, ConstantHazard()))


def test_the_sums_run_over_open_banks_and_the_next_four_quarters(expected):
    table = by_quarter(expected)
    assert table.loc[[5, 6, 7, 8, 12], "entities"].tolist() == [100, 97, 97, 96, 95]
    np.testing.assert_allclose(table["expected"], WITHIN_A_YEAR * table["entities"])
    assert table.loc[5, "size_at_stake"] == pytest.approx(WITHIN_A_YEAR * 5050)
    assert table.loc[1:12, "actual"].tolist() == [0, 3, 3, 3, 3, 0, 0, 1, 1, 1, 1, 0]
    assert table.loc[[2, 8], "size_actual"].tolist() == [1 + 2 + 3, 4]


def test_a_year_that_is_not_over_has_no_actual_figure(expected):
    assert by_quarter(expected)["actual"].last_valid_index() == 19 - 4


def test_equal_banks_without_a_shared_shock_get_the_binomial_band(sample):
    table = expected_events(sample, forecaster_of(sample, ConstantHazard()), shared_shock=0).table
    low, high = binom.interval(0.95, table["entities"], WITHIN_A_YEAR)
    np.testing.assert_allclose(table[["low", "high"]], np.c_[low, high], atol=1)


def test_a_shared_shock_gives_the_band_of_a_log_normal_mixture_of_binomials(expected):
    line, shock = by_quarter(expected).loc[5], expected.shared_shock
    factor = lognorm(shock, scale=np.exp(-(shock**2) / 2))

    def share_up_to(count):
        return factor.expect(lambda f: binom.cdf(count, 100, 1 - (1 - WITHIN_A_YEAR) ** f))

    for end, level in (("low", 0.025), ("high", 0.975)):
        assert share_up_to(line[end] - 2) < level < share_up_to(line[end] + 1)
        assert line[f"size_{end}"] == pytest.approx(50.5 * line[end], rel=0.2)  # the mean size


def test_simulated_totals_have_the_moments_of_independent_failures():
    rng = np.random.default_rng(0)
    probability, size = np.r_[0, 1, rng.beta(0.5, 2, 200)], rng.lognormal(size=202)
    (totals,) = simulated_totals(probability, size[None], rng, np.ones(2000))
    spread = np.sqrt(size**2 @ (probability * (1 - probability)))
    assert totals.mean() == pytest.approx(size @ probability, abs=4 * spread / len(totals) ** 0.5)
    assert totals.std() == pytest.approx(spread, rel=0.06)


def test_test_periods_come_from_their_own_fit_and_only_the_newest_from_the_final_one(sample):
    tests = [(ConstantHazard(scale=0), np.flatnonzero(sample.period == START + 3))]
    found = expected_events(sample, forecaster_of(sample, ConstantHazard()), tests, real_time=True)
    table = by_quarter(found)
    assert table["expected"].to_dict() == pytest.approx({3: 0, 20: 95 * WITHIN_A_YEAR})
    assert table["real_time"].all()


def test_the_final_fit_is_in_real_time_only_after_the_events_that_it_knows(expected):
    assert by_quarter(expected).query("real_time").index.tolist() == [19, 20]


def test_without_hazards_the_count_covers_the_horizon_or_is_refused(sample):
    fit = Formula(members_of=lambda windows: np.full(len(windows), 0.2))
    whole = expected_events(sample, forecaster_of(sample, fit))
    assert by_quarter(whole).loc[4, ["expected", "actual"]].tolist() == pytest.approx([20, 4])
    assert "the whole horizon, not one year" in text_of(expected_blocks(whole, sample, ""))
    later = banks(horizon=(5, 8))
    assert expected_events(later, forecaster_of(later, fit)) is None
    assert "model=guided_logit" in text_of(expected_blocks(None, later, ""))


def test_the_page_says_what_the_band_leaves_out_and_how_it_has_done(sample, expected):
    text = text_of(expected_blocks(expected, sample, ""))
    assert "expects 17.6 failures among 95 banks in 2005Q2 to 2006Q1" in text
    assert "Assets at stake: $934 million" in text
    assert "allows for a shock that all banks share (report.shared_shock=0.5)" in text
    assert "chosen after the fact" in text
    assert "inside it in 0 of 15 quarters, and the actual size in 0 (optimistic" in text


def test_sizes_in_an_unknown_unit_are_given_as_shares(sample, expected):
    panel = replace(sample.panel, source=replace(SOURCE, weight_in_dollars=None))
    text = text_of(expected_blocks(expected, replace(sample, panel=panel), ""))
    assert f"At stake: {WITHIN_A_YEAR:.1%} of their total size" in text
