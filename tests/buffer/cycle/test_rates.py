import numpy as np
import pytest
from numpy.testing import assert_allclose

from ewnn.buffer.cycle.rates import RATES, basel_guide, largest_rise, rate_at, rate_bounds


def test_basel_guide():
    assert_allclose(basel_guide([-5, 2, 3.6, 10, 30, np.nan]), [0, 0, 0.5, 2.5, 2.5, np.nan])


def test_bounds_are_the_quadratic_regressions_fitted_values():
    index = np.array([0.01, 0.02, 0.03, 0.08, 0.09, 0.15, 0.19, 0.26])
    curve = np.polyfit(np.linspace(0, 2.5, 8), index, 2)
    assert_allclose(rate_bounds(index), [0, *np.polyval(curve, RATES[1:])])


def test_rates_are_read_as_in_hlazunovs_table_5():
    bounds = np.array([0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.10, 0.13, 0.17, 0.21, 0.26])
    found = [rate_at(index, bounds) for index in (-1e-9, 0.005, 0.05, 0.22, 0.25, 0.9)]
    assert found == [0, 0, 1, 2.25, 2.25, 2.5]


@pytest.mark.parametrize("seed", range(10))
def test_a_higher_index_never_asks_for_less(seed):
    index = np.r_[0, np.random.default_rng(seed).random(6) * 0.6, 0.9]
    assert (np.diff(rate_bounds(index)) >= 0).all()


def test_a_phase_without_a_rise_gives_no_table():
    assert rate_bounds(np.linspace(0.5, 0.1, 8)) is None
    assert rate_bounds(np.array([0.1, np.nan, np.nan, 0.2, 0.3])) is None
    assert largest_rise(np.linspace(0.5, 0.1, 8), 4, 6) is None


def test_a_rise_that_ends_in_no_boom_is_no_build_up():
    assert largest_rise(np.linspace(0, 0.2, 8), 4, 8) is None


def test_the_largest_rise_keeps_to_its_length():
    index = np.array([np.nan, 0.0, 0.3, 0.2, 0.3, 0.4, 0.7, 0.1, 0.95])
    assert largest_rise(index, 2, 9) == (1, 8)
    assert largest_rise(index, 2, 4) == (7, 8)
    assert largest_rise(index, 4, 5) == (4, 8)


def test_the_rate_starts_to_rise_where_the_recovery_ends():
    assert_allclose(rate_bounds(np.linspace(0, 0.4, 9), floor=0.2)[1:], 0.2 + 0.08 * RATES[1:])
    assert rate_bounds(np.linspace(0, 0.1, 9), floor=0.15) is None
