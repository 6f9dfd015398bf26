import numpy as np
import pytest

from ewnn.evaluation import Scoring
from ewnn.evaluation.metrics import ALESSI_DETKEN, SARLIN, Confusion, Curve, Preference

# Betz et al. (2013), Table 5: mu, TP, FP, TN, FN, and the printed usefulness.
BETZ = [
    (0.1, 0, 0, 3672, 499, 0.00, 0.00),
    (0.2, 0, 0, 3672, 499, 0.00, 0.00),
    (0.3, 0, 0, 3672, 499, 0.00, 0.00),
    (0.4, 33, 20, 3652, 466, 0.00, 0.00),
    (0.5, 57, 56, 3616, 442, 0.00, 0.04),
    (0.6, 127, 97, 3575, 372, 0.01, 0.12),
    (0.7, 206, 292, 3380, 293, 0.01, 0.16),
    (0.8, 288, 529, 3143, 211, 0.03, 0.31),
    (0.85, 324, 703, 2969, 175, 0.04, 0.40),
    (0.9, 380, 1055, 2617, 119, 0.04, 0.42),
    (0.95, 437, 1645, 2027, 62, 0.01, 0.23),
]
# Where the printed relative usefulness is not what the row's counts imply.
IMPLIED = {0.4: (33 * 0.4 - 20 * 0.6) / (499 * 0.4), 0.5: (57 - 56) / 499}


@pytest.mark.parametrize(("mu", "tp", "fp", "tn", "fn", "absolute", "relative"), BETZ)
def test_betz_table_5(mu, tp, fp, tn, fn, absolute, relative):
    found = Preference(mu).usefulness(Confusion(tp, fp, tn, fn))
    assert found == pytest.approx((absolute, IMPLIED.get(mu, relative)), abs=0.005)


@pytest.mark.parametrize(("mu", "counts"), [(0, (0, 0, 3672, 499)), (1, (499, 3672, 0, 0))])
def test_the_table_s_end_rows_have_no_relative_usefulness(mu, counts):
    absolute, relative = Preference(mu).usefulness(Confusion(*counts))
    assert absolute == 0
    assert np.isnan(relative)


def test_alessi_detken_and_noise_to_signal_by_hand():
    counts = Confusion(tp=8, fp=30, tn=70, fn=2)
    assert Preference(0.5, ALESSI_DETKEN).usefulness(counts) == pytest.approx((0.25, 0.5))
    assert counts.rates["noise_to_signal"] == pytest.approx(0.3 / 0.8)


def test_weights_change_the_error_rates_but_not_the_share():
    label, signal = np.array([1.0, 1, 0, 0, 0]), np.array([True, False, True, False, False])
    counts = Confusion.of(label, signal, np.array([9.0, 1, 2, 4, 4]))
    loss = 0.5 * 0.4 * 0.1 + 0.5 * 0.6 * 0.2
    assert Preference(0.5).usefulness(counts, 0.4)[0] == pytest.approx(0.2 - loss)


def test_a_cost_ratio_is_a_preference():
    assert Scoring(cost_ratio=3).preference == Preference(0.75)


@pytest.mark.parametrize("seed", range(20))
def test_no_threshold_beats_the_best(seed):
    rng = np.random.default_rng(seed)
    label = (rng.random(150) < 0.2).astype(float)
    score = (rng.random(150) + 0.3 * label).round(2)
    preference = Preference(rng.uniform(0.05, 0.95), (SARLIN, ALESSI_DETKEN)[seed % 2])

    def worth(threshold):
        return preference.usefulness(Confusion.of(label, score >= threshold))[0]

    best = preference.best_threshold(Curve.of(label, score))
    assert worth(best) == pytest.approx(max(map(worth, [*score, np.inf])))
