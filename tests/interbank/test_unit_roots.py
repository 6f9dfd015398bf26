import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller

from ewnn.interbank.error_correction import lagged_rows
from ewnn.interbank.unit_roots import DickeyFuller, im_pesaran_shin, levin_lin_chu, panel_tests


def fitted(series):
    levels = np.stack([np.zeros_like(series), series])
    return [DickeyFuller.fit(rows, "aor", 1) for _, rows in lagged_rows(levels, 1).groupby("bank")]


def simulated(banks, days, root=1.0, missing=0.0):
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(banks, days)) * rng.uniform(0.5, 5, (banks, 1))
    series = lfilter([1], [1, -root], shocks) + rng.normal(0, 50, (banks, 1))
    return np.where(rng.random(series.shape) < missing, np.nan, series)


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
def test_im_pesaran_shin_standardises_the_mean_t_by_their_table():
    series = simulated(9, 102)
    mean_t = np.mean([adfuller(own, 1, autolag=None)[0] for own in series])
    assert im_pesaran_shin(fitted(series)) == pytest.approx(3 * (mean_t + 1.530) / 0.745**0.5)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_both_statistics_are_standard_normal_under_a_unit_root(missing):
    banks, rng = fitted(simulated(300, 150, missing=missing)), np.random.default_rng(1)
    panels = [[banks[place] for place in rng.choice(300, 10)] for _ in range(300)]
    for test in (levin_lin_chu, im_pesaran_shin):
        statistics = [*map(test, panels)]
        assert abs(np.mean(statistics)) < 0.5  # 300 banks leave the mean an error of 0.2
        assert np.std(statistics) == pytest.approx(1, abs=0.15)


def test_all_three_tests_find_a_root_below_one():
    tests = panel_tests(fitted(simulated(30, 250, root=0.93, missing=0.1)))
    assert tests["test"].tolist() == ["Fisher", "Levin-Lin-Chu", "Im-Pesaran-Shin"]
    assert (tests["p_value"] < 0.01).all()
