import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from sklearn.metrics import average_precision_score, roc_auc_score

from ewnn.evaluation import jackknife
from ewnn.evaluation.classical import Bootstrap
from ewnn.evaluation.jackknife import Clusters, Jackknife
from ewnn.evaluation.metrics import Preference
from scripts.tables import job_of
from scripts.tables.inference import (
    CLUSTERS,
    ENTITY,
    YEAR,
    banks,
    countries,
    crises,
    noise,
    simulate,
)


@pytest.mark.parametrize("shared", [0, 0.4, 0.8])
def test_a_shared_yearly_shock_is_not_taken_for_skill_and_real_gaps_are_found(shared):
    shares = simulate(lambda rng: countries(rng, shared), 300)
    assert shares["false"].max() <= 0.07
    assert shares["real", "AUC"] >= 0.75
    assert shares["covered"].min() >= 0.92


def test_resampling_entities_alone_is_fooled_by_that_shock():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(100):
        test = Bootstrap(crises(rng), {"a": noise(rng), "b": noise(rng)}, ENTITY, resamples=200)
        rejected.append(test.difference("a", "b").p_value < 0.05)
    assert np.mean(rejected) > 0.15


def test_a_perfect_score_beats_a_good_one_whose_errors_come_in_one_year():
    panel = banks(np.random.default_rng(0), 0)
    good = panel.better - 1.5 * panel.label * (panel.clusters.period < 4)
    test = Jackknife(panel.label, panel.clusters)
    perfect, other = test.auc(panel.label), test.auc(good)
    plain = (1 - other.values[0]) / test.error(other.values)
    assert 2 * stats.t.sf(plain, 4) > 0.1
    assert test.difference(perfect, other).p_value < 0.1


def test_a_perfect_score_beats_the_coverage_ratio_of_us_banks_in_2009_to_2013(real_file):
    real_file("fdic_financials.parquet")
    real_file("fdic_failures.csv")
    keys = "data=fdic", "data.features=[coverage]", "model=logit", "window=1"
    sample = job_of(*keys, "sample.start=2009", "sample.end=2013").sample()
    rows = np.flatnonzero(sample.labelled)
    label, coverage = sample.label[rows], sample.values[sample.position[rows], 0]
    test = Jackknife(label, Clusters.at(sample, rows))
    lead = test.difference(test.auc(label), test.auc(-coverage))
    assert lead.value == pytest.approx(0.048, abs=0.002)
    assert lead.p_value < 0.01


RNG = np.random.default_rng(1)
LABEL = crises(RNG)
SCORE, OTHER = (noise(RNG) + LABEL).round(1), noise(RNG)  # with ties


def area(rows, score=SCORE, within=False):
    positive, negative = rows & (LABEL == 1), rows & (LABEL == 0)
    wins = (np.sign(np.subtract.outer(score[positive], score[negative])) + 1) / 2
    return wins[np.equal.outer(YEAR[positive], YEAR[negative]) | (not within)].mean()


def precision(rows):
    found = np.greater_equal.outer(SCORE[rows], SCORE[rows & (LABEL == 1)])
    return np.mean(LABEL[rows] @ found / found.sum(axis=0))


def worth(rows):
    label, signal = LABEL[rows], SCORE[rows] > 1
    loss = 0.9 * label[~signal].sum() + 0.1 * (1 - label[signal]).sum()
    return 1 - loss / min(0.9 * label.sum(), 0.1 * (1 - label).sum())


def error_by_recomputing(measure, length):
    def variance(codes):
        without = np.array([measure(codes != code) for code in np.unique(codes)])
        return (len(without) - 1) * np.mean((without - measure(YEAR >= 0)) ** 2)

    grids = [(YEAR + shift) // length for shift in range(length)]
    entity, block = variance(ENTITY), np.mean([variance(grid) for grid in grids])
    both = np.mean([variance(100 * ENTITY + grid) for grid in grids])
    return np.sqrt(max(entity + block - both, entity, block))


@pytest.mark.parametrize(
    ("replicates", "measure"),
    [
        (lambda test: test.auc(SCORE), area),
        (lambda test: test.auc(SCORE, within=True), lambda rows: area(rows, within=True)),
        (lambda test: test.average_precision(SCORE), precision),
        (lambda test: test.usefulness(SCORE > 1, Preference(0.9)), worth),
    ],
)
def test_the_error_is_that_of_recomputing_the_measure_without_each_cluster(replicates, measure):
    assert area(YEAR >= 0) == pytest.approx(roc_auc_score(LABEL, SCORE))
    assert precision(YEAR >= 0) == pytest.approx(average_precision_score(LABEL, SCORE))
    test = Jackknife(LABEL, Clusters.of(ENTITY, YEAR, 1, (1, 3)))
    values = replicates(test).values
    assert values[0] == pytest.approx(measure(YEAR >= 0))
    assert test.error(values) == pytest.approx(error_by_recomputing(measure, 3))


def test_linearised_average_precision_has_the_exact_error_on_many_banks(monkeypatch):
    panel, errors = banks(np.random.default_rng(1), 0), []
    test = Jackknife(panel.label, panel.clusters)
    for cells in (0, 10**8):
        monkeypatch.setattr(jackknife, "_EXACT_CELLS", cells)
        errors.append(test.error(test.average_precision(panel.first).values))
    assert errors[0] != errors[1]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)


def test_the_interval_and_test_are_students_with_one_degree_fewer_than_years_with_events():
    events = int(LABEL.sum() - (LABEL[1:] * LABEL[:-1] * (YEAR[1:] > 0)).sum())
    last = (LABEL == 1) & ~((np.roll(LABEL, -1) == 1) & (YEAR < 39))
    student = stats.t(len(set(YEAR[last])) - 1)

    def z(rows, score=SCORE):
        return logit((events * area(rows, score) + 0.5) / (events + 1))

    def gap(rows):
        return z(rows) - z(rows, OTHER)

    test = Jackknife(LABEL, CLUSTERS)
    ends = z(YEAR >= 0) + error_by_recomputing(z, 1) * student.ppf([0.025, 0.975])
    expected = (expit(ends) * (events + 1) - 0.5) / events
    assert test.interval(test.auc(SCORE)).interval == pytest.approx(expected)
    p_value = 2 * student.sf(abs(gap(YEAR >= 0)) / error_by_recomputing(gap, 1))
    assert test.difference(test.auc(SCORE), test.auc(OTHER)).p_value == pytest.approx(p_value)


@pytest.mark.parametrize(("with_events", "freedom"), [(3, 2), (4, 3), (17, 4)])
def test_degrees_of_freedom_are_the_fewer_of_entities_and_years_less_one(with_events, freedom):
    entity, quarter = (grid.ravel() for grid in np.indices((17, 20)))
    label = (entity < with_events) & (quarter % 2 == entity % 2)
    test = Jackknife(label, Clusters.of(entity, quarter, 4, (1, 8)))
    assert (test.freedom, test.too_bunched) == (freedom, freedom < 3)


def test_where_the_blocks_start_does_not_matter():
    """Time run backwards starts the blocks elsewhere, as 40 years are no multiple of three."""
    errors = []
    for period in (YEAR, -YEAR):
        test = Jackknife(LABEL, Clusters.of(ENTITY, period, 1, (1, 3)))
        errors.append(test.error(test.auc(SCORE).values))
    assert errors[0] == pytest.approx(errors[1])


def test_a_difference_interval_holds_zero_just_when_the_test_does_not_reject():
    rng, test, rejected = np.random.default_rng(2), Jackknife(LABEL, CLUSTERS), []
    for skill in np.linspace(0, 3, 60):
        found = test.difference(test.auc(noise(rng) + skill * LABEL), test.auc(SCORE))
        rejected.append(found.p_value < 0.05)
        assert found.low < found.value < found.high
        assert rejected[-1] != (found.low <= 0 <= found.high)
    assert 0 < sum(rejected) < 60


def test_a_rule_that_seldom_signals_cannot_be_far_below_a_half():
    wave = np.bincount(YEAR, LABEL).argmax() == YEAR
    signal = np.where(LABEL == 1, wave, np.quantile(OTHER, 0.95) < OTHER)
    found = Jackknife(LABEL, CLUSTERS).rule_auc(signal)
    assert found.value == pytest.approx(roc_auc_score(LABEL, signal))
    assert 0.45 < found.low < found.value < found.high < 1


def test_one_wave_is_too_bunched_however_many_rows_warn_of_it():
    label = ((YEAR >= 30) & (YEAR < 38) & (ENTITY < 12)).astype(float)
    test = Jackknife(label, Clusters.of(ENTITY, YEAR, 4, (1, 8)))
    first, second = test.auc(label + OTHER), test.auc(YEAR % 2)
    assert test.too_bunched
    assert test.interval(first).interval is test.difference(first, second).interval is None
    assert test.rule_auc(OTHER > 0).interval is None


@pytest.mark.parametrize(
    ("periods", "per_year", "horizon", "length"),
    [(40, 1, (3, 3), 1), (33, 1, (1, 3), 3), (20, 4, (1, 8), 4), (160, 4, (5, 12), 8)],
)
def test_blocks_are_as_long_as_the_horizon_is_wide_if_the_test_period_allows(
    periods, per_year, horizon, length
):
    clusters = Clusters.of(np.zeros(periods), 8000 + np.arange(periods), per_year, horizon)
    assert clusters.block_length == length


def test_a_lone_country_is_cut_into_blocks_of_years():
    units = Clusters.of(["FIN"] * 12, range(1998, 2010), 1, (1, 1)).units
    assert units.tolist() == [0] * 2 + [1] * 5 + [2] * 5
