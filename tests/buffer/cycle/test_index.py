from statistics import NormalDist, stdev

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gaussian_kde

from ewnn.buffer.cycle.index import aggregate, cycle_index, kernel_cdf

THIRDS = np.full(3, 1 / 3)


def ragged(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(60, 3)).cumsum(axis=0)
    inputs[: rng.integers(10), 0] = np.nan
    inputs[rng.random(inputs.shape) < 0.05] = np.nan
    return inputs


def test_aggregation_by_hand():
    """Less 0.5, the opening scores have variances .04 and .01 and no covariance.

    At decay .75, (.2, .1) leaves the variances and makes the covariance .005: correlation .25.
    Then (-.2, .1) makes it .00375 - .005: correlation -.0625.
    """
    opening = np.array([[0.7, 0.6], [0.7, 0.4]])
    scores = np.array([[0.7, 0.6], [0.3, 0.6]])
    found = aggregate(scores, np.array([0.6, 0.4]), opening, 0.75)
    # Weighted scores are (.42, .24), then (.18, .24).
    assert_allclose(found, [[0.1764 + 0.0252, 0.0576 + 0.0252], [0.0324 - 0.0027, 0.0576 - 0.0027]])
    assert_allclose(found.sum(axis=1), [0.2844, 0.0846])


def test_index_from_raw_inputs_by_hand():
    def score(value, history):
        width = 1.06 * stdev(history) * len(history) ** -0.2
        return sum(NormalDist(past, width).cdf(value) for past in history) / len(history)

    x, y = [1, 3, 4], [5, 2, 6]
    a, b = score(4, x), score(6, y)
    # In the warm-up, x rises and y falls, so their scores lie the same distance either side of .5.
    opening = (score(3, x[:2]) - 0.5) ** 2
    covariance = -0.94 * opening + 0.06 * (a - 0.5) * (b - 0.5)
    variances = [0.94 * opening + 0.06 * (s - 0.5) ** 2 for s in (a, b)]
    correlation = covariance / (variances[0] * variances[1]) ** 0.5
    expected = (0.7 * a) ** 2 + (0.3 * b) ** 2 + 2 * correlation * 0.7 * a * 0.3 * b
    found = cycle_index(np.array([x, y], float).T, np.array([0.7, 0.3]), warmup=2)
    assert_allclose(found.contributions.sum(axis=1), [np.nan, np.nan, expected])


def test_kernel_scores_match_scipy():
    history = np.random.default_rng(0).gamma(2, size=50)
    density = gaussian_kde(history, 1.06 * 50**-0.2)
    expected = [density.integrate_box_1d(-np.inf, point) for point in history[:5]]
    assert_allclose(kernel_cdf(history[:5], history), expected)


@pytest.mark.parametrize("seed", range(5))
def test_later_data_change_no_earlier_value_in_real_time(seed):
    inputs = ragged(seed)
    whole = cycle_index(inputs, THIRDS, warmup=8)
    assert np.isfinite(whole.contributions.sum(axis=1)).sum() > 25
    for cut in range(1, 60):
        part = cycle_index(inputs[:cut], THIRDS, warmup=8)
        assert_allclose(part.contributions, whole.contributions[:cut], atol=1e-12)
        assert_allclose(part.scores, whole.scores[:cut], atol=1e-12)


def test_the_whole_sample_form_does_look_ahead():
    whole, part = (cycle_index(ragged(0)[:n], THIRDS, warmup=8, real_time=False) for n in (60, 30))
    assert (
        np.nanmax(np.abs(whole.contributions.sum(axis=1)[:30] - part.contributions.sum(axis=1)))
        > 0.05
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_index_lies_between_zero_and_its_value_under_perfect_correlation(seed):
    index = cycle_index(ragged(seed), THIRDS, warmup=8)
    known = ~np.isnan(index.contributions.sum(axis=1))
    assert (index.contributions.sum(axis=1)[known] >= 0).all()
    assert (
        index.contributions.sum(axis=1)[known] <= (index.scores[known] @ THIRDS) ** 2 + 1e-12
    ).all()


def test_inputs_that_move_as_one_give_the_squared_score():
    series = np.random.default_rng(0).normal(size=30)
    index = cycle_index(np.column_stack([series, 5 + 2 * series, series / 9]), THIRDS, warmup=5)
    assert_allclose(index.contributions.sum(axis=1), index.scores[:, 0] ** 2)


def test_a_constant_input_is_neutral():
    inputs = np.column_stack([np.full(30, 0.1), np.arange(30.0)])
    index = cycle_index(inputs, np.array([0.5, 0.5]), warmup=5)
    assert_allclose(index.contributions[5:, 0], 0.25**2, atol=1e-6)
