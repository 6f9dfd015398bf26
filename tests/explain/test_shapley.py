from functools import partial
from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit

from ewnn import EwnnError
from ewnn.explain.drivers import drivers_of
from ewnn.explain.shapley import Design, by_coalitions, by_shap
from ewnn.runs.explanation import Explaining, explain_run
from ewnn.runs.run import run_model
from ewnn.validation import EntityKFold
from tests.quick import quick
from tests.simulated import FEATURES, planted_frame, sample_of, signed

# Tölö (2020), Table 5, first column: subsets by size, then in the order of `combinations`.
TABLE_5 = [
    *(0.5, 0.667, 0.744, 0.694, 0.694, 0.653),
    *(0.807, 0.671, 0.681, 0.684, 0.777, 0.821, 0.792, 0.737, 0.736, 0.660),
    *(0.836, 0.835, 0.810, 0.728, 0.709, 0.674, 0.813, 0.808, 0.804, 0.741),
    *(0.832, 0.831, 0.832, 0.680, 0.829, 0.833),
]


def paper_worths():
    subsets = (subset for size in range(6) for subset in combinations(range(5), size))
    worth = np.zeros(32)
    worth[[sum(1 << player for player in subset) for subset in subsets]] = TABLE_5
    return worth


def test_table_5_gives_table_6():
    values, _ = Design.exact(5).shapley(paper_worths())
    np.testing.assert_allclose(values, [0.040, 0.152, 0.056, 0.051, 0.034], atol=0.0006)


def test_sampled_values_add_up_and_their_errors_are_honest():
    worth = paper_worths()
    exact, _ = Design.exact(5).shapley(worth)
    designs = [Design.sampled(5, 32, np.random.default_rng(seed)) for seed in range(200)]
    values, errors = np.stack(
        [d.shapley(worth[d.members @ 2 ** np.arange(d.members.shape[1])]) for d in designs], axis=1
    )
    np.testing.assert_allclose(values.sum(axis=1), 0.333)
    assert (np.abs(values.mean(axis=0) - exact) < 4 * values.std(axis=0) / np.sqrt(200)).all()
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.2)


@pytest.mark.parametrize("solve", [by_shap, by_coalitions])
def test_a_linear_model_gets_its_own_terms(solve):
    class Linear:
        def predict(self, windows, futures=None):
            return (windows * slopes).sum(axis=(1, 2))

    rng = np.random.default_rng(0)
    slopes, reference = rng.standard_normal((2, 3, 12))
    windows = rng.standard_normal((4, 3, 12))
    drivers = drivers_of(Linear(), windows, reference, list("abcdefghijkl"), solve)
    terms = (windows - reference) * slopes
    np.testing.assert_allclose(drivers.by_feature.iloc[:, 2:], terms.sum(axis=1), atol=1e-8)
    np.testing.assert_allclose(drivers.by_lag[["t-2", "t-1", "t"]], terms.sum(axis=2), atol=1e-8)


def test_the_quick_drivers_are_those_of_shap():
    rng = np.random.default_rng(0)
    terms, pairs = rng.standard_normal((2, 6, 5))

    def game(masks):
        return expit(masks @ terms + (masks @ pairs) ** 2)

    np.testing.assert_allclose(by_coalitions(game, 6), by_shap(game, 6), atol=1e-8)


@pytest.mark.parametrize("steps", [1, 8])
def test_sampled_drivers_of_a_hazard_model_are_close_to_the_exact_ones(steps):
    terms, design = np.random.default_rng(0).exponential(0.5, (12, 5)), Design.exact(12)

    def game(masks):
        return 1 - (1 - expit(masks @ terms - 9)) ** steps

    exact = design.shapley(game(design.members))[0].T
    sampled = by_coalitions(game, 12)
    np.testing.assert_allclose(sampled.sum(axis=1), exact.sum(axis=1))
    assert (np.abs(sampled - exact).max(axis=1) < 0.01 * exact.sum(axis=1)).all()


FRAME = planted_frame(entities=20)
few_rows = partial(Explaining, max_rows=60)  # shap takes its time over each


@pytest.fixture(scope="module")
def run():
    return run_model(sample_of(FRAME), quick("logit"), EntityKFold(3))


def test_a_subset_s_auc_is_that_of_a_run_on_those_features(run):
    subsets = explain_run(run, few_rows()).subsets.set_index("features")["auc"]
    alone = run_model(sample_of(FRAME, ["weak", "noise"]), run.model, run.validation)
    assert (len(subsets), subsets[""]) == (8, 0.5)
    assert subsets["weak + noise"] == pytest.approx(alone.metrics["auc"])


def test_the_driver_peaks_just_before_the_event(run):
    path = explain_run(run, few_rows()).shapley_path.set_index("distance")
    assert path["driver"].idxmax() == -1
    assert path["noise"].abs().max() < path["driver"].max() / 10


def test_features_can_play_as_a_group(run):
    table = explain_run(run, few_rows(players={"rest": ["weak", "noise"]})).shapley
    assert list(table) == ["entity", "period", "base", "probability", "rest", "driver"]
    with pytest.raises(EwnnError, match="weak in two players"):
        explain_run(run, few_rows(players={"a": ["weak"], "b": ["weak", "noise"]}))


@pytest.mark.parametrize("name", ["guided_logit", "lstm"])
def test_both_kinds_add_up_for_a_guided_hazard_model_with_missing_inputs(name):
    frame = planted_frame(entities=10)
    frame["weak"] = frame["weak"].mask(frame["entity"] == "E00")
    frame["driver"] = frame["driver"].mask(np.random.default_rng(0).random(len(frame)) < 0.1)
    sample = signed(sample_of(frame, horizon=[1, 2], missing=True), driver=1, weak=1)
    run = run_model(sample, quick(name, guided=True, hazard=True), EntityKFold(2))
    found = explain_run(run, few_rows())
    for table in (found.shapley, found.shap, found.shap_lags):
        total = table["base"] + table.iloc[:, 4:].sum(axis=1, skipna=False)
        np.testing.assert_allclose(total, run.predictions["probability"][table.index], atol=1e-5)
    assert found.shapley_auc.set_index("feature")["contribution"].idxmax() == "driver"
    # A missing input stands at the median, and so moves nothing.
    lacking = found.shap["entity"] == "E00"
    assert found.shap.loc[lacking, "weak"].abs().max() < 1e-3 < found.shap["weak"].abs().max()


def test_above_the_limit_coalitions_are_sampled_with_errors(run):
    found = explain_run(run, few_rows(exact_up_to=2, permutations=8))
    assert (found.shapley_auc["std_error"] > 0).all()
    assert 0.5 + found.shapley_auc["contribution"].sum() == pytest.approx(run.metrics["auc"])
    assert found.shapley_errors[FEATURES].notna().all(axis=None)
