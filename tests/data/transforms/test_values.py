"""Each transform against pandas, statsmodels, scipy or a case worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy.signal import periodogram
from scipy.stats import percentileofscore
from statsmodels.tsa.filters.hp_filter import hpfilter

from ewnn.data.formulas import evaluate
from ewnn.data.transforms.basic import Calendar
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency

WALK = 100 + np.random.default_rng(0).normal(0.3, 1, 90).cumsum()


def computed(formula, frequency=4, first=8000, **series):
    grids = {name: np.atleast_2d(np.array(values, float)) for name, values in series.items()}
    return evaluate(formula, grids.__getitem__, Calendar(Frequency(frequency), first)).squeeze()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("lag(x)", lambda x: x.shift()),
        ("lag(x, 0)", lambda x: x),
        ("lag(x, 500)", lambda x: x * nan),
        ("growth(x)", lambda x: 100 * x.pct_change(4)),
        ("growth(x, 12)", lambda x: 100 * x.pct_change(12)),
        ("diff(x, 3)", lambda x: x.diff(3)),
        ("log(x)", np.log),
        ("abs(x - 110)", lambda x: (x - 110).abs()),
        ("moving_average(x)", lambda x: x.rolling(4).mean()),
        ("fill(x, 1)", lambda x: x.ffill(limit=1)),
        ("moving_average_gap(x)", lambda x: x - x.rolling(20).mean()),
        ("average_gap(x)", lambda x: x - x.expanding(21).mean()),
        ("zscore(x, 3)", lambda x: (x - x.expanding(4).mean()) / x.expanding().std()),
        ("zscore(x + 1e9)", lambda x: (x - x.expanding(21).mean()) / x.expanding().std()),
    ],
)
def test_against_pandas(formula, expected):
    x = pd.Series(WALK).mask(np.isin(np.arange(90), [0, 1, 40, 41]))
    assert_allclose(computed(formula, x=x), expected(x), atol=1e-6)


def test_what_is_undefined_is_missing():
    assert_allclose(computed("growth(x, 1)", x=[-2, 0, 4, 5]), [nan, nan, nan, 25])
    assert_allclose(computed("log(x)", x=[-1, 0, 1]), [nan, nan, 0])
    assert_allclose(computed("zscore(x, 0)", x=[0.1, 0.1, 0.1, 0.5]), [nan, nan, nan, 1.5])


def test_annualised_follows_the_calendar():
    assert_allclose(computed("annualised(x)", first=8002, x=[3, 4, 1, 2]), [4, 4, 4, 4])


def test_others_mean_leaves_the_entity_itself_out():
    x = [[1, 1], [3, nan], [8, nan]]
    assert_allclose(computed("others_mean(x)", x=x), [[5.5, nan], [4.5, 1], [2, 1]])


@pytest.mark.parametrize("entities", [1, 2, 3, 8])
def test_others_median_against_pandas(entities):
    rng = np.random.default_rng(entities)
    x = pd.DataFrame(rng.integers(0, 6, (entities, 200))).mask(rng.random((entities, 200)) < 0.4)
    expected = np.squeeze([x.drop(index=entity).median() for entity in x.index])
    assert_allclose(computed("others_median(x)", x=x), expected)


def test_past_percentile_against_scipy():
    rng = np.random.default_rng(0)
    x = np.where(rng.random((9, 20)) < 0.2, nan, rng.integers(0, 30, (9, 20)))
    found = computed("past_percentile(x, 12)", x=x)
    assert np.isnan(found[:, :2]).all()
    for t in range(2, 20):
        expected = percentileofscore(x[:, :t][np.isfinite(x[:, :t])], x[:, t], kind="mean")
        assert_allclose(found[:, t], expected)


def test_a_rule_is_missing_only_where_it_cannot_be_told():
    a, b = np.repeat([1, 0, nan], 3), np.tile([1, 0, nan], 3)
    first, second = pd.array(a, "boolean"), pd.array(b, "boolean")  # pandas has the same logic
    assert_allclose(computed("a and b", a=a, b=b), (first & second).to_numpy(float, na_value=nan))
    assert_allclose(computed("a or b", a=a, b=b), (first | second).to_numpy(float, na_value=nan))
    assert_allclose(computed("above(x, 2)", x=[1, 2, 3, nan]), [0, 0, 1, nan])


@pytest.mark.parametrize("frequency", [1, 4])
def test_kauko_by_hand(frequency):
    # Mean GDP is 100 over the first five years and 110 over the last five.
    gdp = np.repeat([80, 90, 100, 110, 120, 130], frequency)
    credit = np.repeat([0, 0, 0, 0, 50, 77], frequency)
    first = computed("kauko1(credit, gdp)", frequency, credit=credit, gdp=gdp)
    second = computed("kauko2(credit, gdp)", frequency, credit=credit, gdp=gdp)
    assert_allclose(first[::frequency], [nan] * 5 + [70 - 50])
    assert_allclose(second[::frequency], [nan] * 4 + [50, 100 * 27 / 110])


@pytest.mark.parametrize(
    ("call", "frequency", "smoothing"),
    [("x", 4, 400_000), ("x", 1, 1562.5), ("x", 12, 32_400_000), ("x, 1600", 4, 1600)],
)
def test_hp_trend_is_the_end_of_each_two_sided_trend(call, frequency, smoothing):
    expected = [*WALK[:2], *(hpfilter(WALK[: t + 1], smoothing)[1][-1] for t in range(2, 90))]
    trend = computed(f"hp_trend({call}, warmup=0)", frequency, x=WALK)
    assert_allclose(trend, expected, atol=1e-4)


def test_hp_gaps_start_after_ten_years():
    trend = np.where(np.arange(90) >= 40, computed("hp_trend(x, warmup=0)", x=WALK), nan)
    assert_allclose(computed("hp_gap(x)", x=WALK), WALK - trend)
    assert_allclose(computed("hp_relative_gap(x)", x=WALK), 100 * (WALK / trend - 1))


def test_hp_trend_keeps_calendar_time_across_holes():
    seen = ~np.isin(np.arange(90), [1, 2, 70, 71, 72, 88])
    curvature = np.diff(np.eye(90), 2, axis=0)
    expected = np.linalg.solve(np.diag(seen) + 1600 * curvature.T @ curvature, seen * WALK)
    trend = computed("hp_trend(x, 1600)", x=np.where(seen, WALK, nan))
    assert_allclose(trend[-2:], [nan, expected[-1]])


def cyclical(years):
    t = np.arange(480)
    return np.exp(
        0.01 * t + 0.2 * np.sin(2 * np.pi * t / (4 * years)) + 0.2 * np.sin(t * np.pi / 6)
    )


def test_each_entity_gets_the_smoothing_of_its_own_cycle():
    """The three-year cycle in both is stronger, but it is too short to count."""
    found = computed("cycle_smoothing(x)", x=[cyclical(10), cyclical(20)])[:, -1]
    assert_allclose(found, (2 * (1 - np.cos(2 * np.pi / np.array([40, 80])))) ** -2)


def test_cycle_smoothing_is_at_the_peak_of_scipys_periodogram():
    for end in (50, 70, 90):
        cycles, power = periodogram((WALK[4:] / WALK[:-4])[: end - 4], nfft=2**16)
        band = (cycles >= 1 / 120) & (cycles <= 1 / 32)
        smoothing = computed("cycle_smoothing(x)", x=WALK)[end - 1]
        quarters = 2 * np.pi / np.arccos(1 - smoothing**-0.5 / 2)
        assert quarters == pytest.approx(1 / cycles[band][power[band].argmax()], abs=1.1)


def test_cycle_gaps_use_the_smoothing_of_their_period():
    smoothing = computed("cycle_smoothing(x)", x=WALK)
    assert len(set(smoothing[40:])) > 1
    trend = [nan] * 40 + [hpfilter(WALK[: t + 1], smoothing[t])[1][-1] for t in range(40, 90)]
    assert_allclose(computed("cycle_gap(x)", x=WALK), WALK - trend, atol=1e-6)
    assert_allclose(computed("cycle_relative_gap(x)", x=WALK), 100 * (WALK / trend - 1), atol=1e-6)


@pytest.mark.parametrize(
    "formula",
    ["lag(x, -1)", "growth(x, 0)", "diff(x, 1.5)", "hp_gap(x, 0)", "zscore(x, -1)", "kauko1(x, 2)"],
)
def test_impossible_arguments_are_refused(formula):
    with pytest.raises(EwnnError):
        computed(formula, x=WALK)
