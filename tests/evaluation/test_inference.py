import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from ewnn.evaluation.inference import Bootstrap, clustered_error, clusters_of, delong_p_value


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


def test_a_lone_country_is_cut_into_blocks_of_years():
    assert clusters_of(["FIN"] * 12, range(1998, 2010)).tolist() == [0] * 2 + [1] * 5 + [2] * 5
