import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from ewnn.evaluation.classical import (
    Bootstrap,
    clustered_error,
    delong_p_value,
    mean_fold_auc,
    mean_test,
)


def noise(rng, entities=17, periods=40):
    """Runs of three positives, and a persistent score that has nothing to do with them."""
    label = lfilter([1.0, 1, 1], 1, rng.random((entities, periods)) < 0.035) > 0
    score = lfilter([1], [1, -0.8], rng.standard_normal((entities, periods)))
    return label.ravel().astype(float), score.ravel(), np.repeat(np.arange(entities), periods)


def test_on_noise_intervals_cover_a_half_as_often_as_they_claim():
    rng, covered, rejected, naive = np.random.default_rng(0), [], [], []
    for seed in range(500):
        label, score, entity = noise(rng)
        other = noise(rng)[1]
        bootstrap = Bootstrap(label, {"a": score, "b": other}, entity, resamples=300, seed=seed)
        interval = bootstrap.auc("a")
        covered.append(interval.low <= 0.5 <= interval.high)
        rejected.append(bootstrap.difference("a", "b").p_value < 0.05)
        naive.append(delong_p_value(label, score, other) < 0.05)
    assert 0.92 <= np.mean(covered) <= 0.98
    assert 0.02 <= np.mean(rejected) <= 0.08
    assert np.mean(naive) > 0.1  # which is why rows are not the unit


def test_the_clustered_error_is_the_spread_over_samples():
    rng = np.random.default_rng(1)
    draws = [noise(rng) for _ in range(400)]
    spread = np.std([roc_auc_score(label, score) for label, score, _ in draws])
    assert np.mean([clustered_error(*draw) for draw in draws]) == pytest.approx(spread, rel=0.1)


def test_a_resample_is_the_auc_of_whole_entities_drawn_again():
    label, score, entity = noise(np.random.default_rng(2))
    score = score.round()
    draws = Bootstrap(label, {"a": score}, entity, resamples=5, seed=3).draws["a"]
    for draw, picks in zip(draws, np.random.default_rng(3).integers(17, size=(5, 17)), strict=True):
        rows = np.concatenate([np.flatnonzero(entity == pick) for pick in picks])
        assert draw == pytest.approx(roc_auc_score(label[rows], score[rows]))


def test_delong_matches_its_definition_over_all_pairs():
    rng = np.random.default_rng(3)
    label, first, _ = noise(rng)
    first, second = (first + label).round(1), noise(rng)[1] + 0.6 * label
    wins = [
        (np.sign(np.subtract.outer(score[label == 1], score[label == 0])) + 1) / 2
        for score in (first, second)
    ]

    def variance(pairs):
        return sum(pairs.mean(axis).var(ddof=1) / pairs.shape[1 - axis] for axis in (0, 1))

    z = (wins[0] - wins[1]).mean() / np.sqrt(variance(wins[0] - wins[1]))
    assert delong_p_value(label, first, second) == pytest.approx(2 * norm.sf(abs(z)))
    by_row = clustered_error(label, first, np.arange(len(label)))
    assert by_row == pytest.approx(np.sqrt(variance(wins[0])))


ENTITY = np.repeat(np.arange(60), 20)
FOLD = ENTITY % 5


def draw(rng):
    label = (rng.random(len(ENTITY)) < 0.1).astype(float)
    return label, label + rng.standard_normal(len(ENTITY)) + 3 * FOLD  # each fold has its own scale


def test_the_mean_fold_auc_averages_the_folds_that_have_an_auc():
    label, score = draw(np.random.default_rng(0))
    label[FOLD == 4] = 0
    expected = np.mean([roc_auc_score(label[k == FOLD], score[k == FOLD]) for k in range(4)])
    assert mean_fold_auc(label, score, FOLD, ENTITY).value == pytest.approx(expected)


def test_the_mean_fold_aucs_interval_covers_the_true_auc():
    rng, truth = np.random.default_rng(1), norm.cdf(1 / np.sqrt(2))
    found = [mean_fold_auc(*draw(rng), FOLD, ENTITY, 200, seed) for seed in range(150)]
    assert 0.88 <= np.mean([mean.low <= truth <= mean.high for mean in found]) <= 0.98


RNG = np.random.default_rng(0)
OWNER = np.repeat(np.arange(20), 15)
LABEL = (np.arange(300) % 15 < 1 + OWNER % 4).astype(float)
VALUES = 0.3 * LABEL + RNG.standard_normal(20)[OWNER] + RNG.standard_normal(300)


def test_the_mean_test_matches_scipy_and_a_clustered_regression():
    found = mean_test(np.r_[VALUES, np.nan], np.r_[LABEL, 1], np.r_[OWNER, 0])
    welch = stats.ttest_ind(VALUES[LABEL == 1], VALUES[LABEL == 0], equal_var=False)
    assert (found["t"], found["p_value"]) == pytest.approx((welch.statistic, welch.pvalue))
    regression = sm.OLS(VALUES, sm.add_constant(LABEL)).fit(
        cov_type="cluster", cov_kwds={"groups": OWNER}, use_t=True
    )
    assert found["clustered_p_value"] == pytest.approx(regression.pvalues[1], abs=0.002)


@pytest.mark.parametrize(("values", "label"), [(0 * VALUES, LABEL), (VALUES, 0 * LABEL)])
def test_a_constant_or_a_single_class_has_no_test(values, label):
    assert np.isnan(list(mean_test(values, label, OWNER).values())).all()
