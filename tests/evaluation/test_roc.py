import numpy as np
import pytest
from sklearn import metrics
from sklearn.calibration import calibration_curve

from ewnn.evaluation.metrics import Curve, brier, reliability
from ewnn.validation.ranks import auc


@pytest.mark.parametrize("seed", range(20))
def test_scores_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    label = (rng.random(300) < 0.15).astype(float)
    score = ((rng.random(300) + 0.4 * label) / 1.4).round(1 + seed % 4)  # with ties
    weight = rng.lognormal(size=300) if seed % 2 else None
    curve, same = Curve.of(label, score, weight), {"sample_weight": weight}
    assert curve.auc == pytest.approx(metrics.roc_auc_score(label, score, **same))
    partial = metrics.roc_auc_score(label, score, max_fpr=0.2, **same)
    assert curve.partial_auc(0.2) == pytest.approx(partial)
    precision = metrics.average_precision_score(label, score, **same)
    assert curve.average_precision == pytest.approx(precision)
    assert brier(label, score) == pytest.approx(metrics.brier_score_loss(label, score))


def test_reliability_matches_scikit_learn():
    rng = np.random.default_rng(0)
    probability = rng.beta(1, 8, 1000)
    label = (rng.random(1000) < probability).astype(float)
    probability = 0.1 + 0.9 * probability  # below that, the bins are finer than scikit-learn's
    expected = calibration_curve(label, probability, n_bins=10, strategy="uniform")
    table = reliability(label, probability)
    np.testing.assert_allclose(table[["observed", "predicted"]].T, expected)


def test_the_few_rows_of_high_probability_have_a_bin_of_their_own():
    probability = np.r_[np.linspace(0, 0.03, 9900), np.full(100, 0.97)]
    top = reliability(np.r_[np.zeros(9923), np.ones(77)], probability).iloc[-1]
    assert [*top[["rows", "predicted", "observed"]]] == pytest.approx([100, 0.97, 0.77])


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_without_weights_the_curve_is_that_of_equal_weights(share):
    rng = np.random.default_rng(0)
    for digits in (0, 1, 6):
        label, score = 1.0 * (rng.random(300) < share), rng.standard_normal(300).round(digits)
        found, expected = Curve.of(label, score), Curve.of(label, score, np.ones(300))
        assert auc(label, score) == pytest.approx(expected.auc, nan_ok=True)
        for name in ("threshold", "hits", "false_alarms", "share"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
