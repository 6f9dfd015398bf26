"""The one check that each model passes. A new file in conf/model joins it by itself."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.models import Runtime
from ewnn.models.neural import ModuleModel
from ewnn.runs.explanation import Explaining, explain_run
from ewnn.runs.run import run_model
from ewnn.runs.storage import load_model, save_model
from ewnn.validation import EntityKFold
from ewnn.validation.ranks import auc
from tests.own_models import OWN_MODELS
from tests.quick import MODELS, quick
from tests.simulated import FEATURES, planted_frame, sample_of

FRAME = planted_frame(entities=20)
SAMPLE = sample_of(FRAME)
WINDOWS = SAMPLE.windows(np.arange(len(SAMPLE)))


@pytest.fixture(scope="module", params=MODELS | OWN_MODELS)
def run(request):
    return run_model(SAMPLE, (MODELS | OWN_MODELS)[request.param], EntityKFold(2))


def rounding(run):
    """Torch rounds its 32-bit sums differently in batches of different sizes."""
    return 1e-5 if isinstance(run.model, ModuleModel) else 0


def test_it_finds_a_planted_signal(run):
    assert run.predictions["probability"].between(0, 1).all()
    assert len(run.predictions) == len(SAMPLE)
    assert run.metrics["auc"] > 0.8
    assert not run.metrics["optimistic"]


def test_a_fit_depends_on_its_seed_and_fold_alone(run):
    fold, fit = run.backtest.folds[1], run.backtest.fits[1]
    (alone,) = run.model.fit(SAMPLE, [fold], Runtime())
    np.testing.assert_allclose(alone.predict(WINDOWS), fit.predict(WINDOWS), 0, rounding(run))


def test_a_row_is_scored_without_regard_to_the_others(run):
    fit = run.backtest.final
    alone, among = fit.predict(WINDOWS[7:8]), fit.predict(WINDOWS)[7:8]
    np.testing.assert_allclose(alone, among, 1e-12, rounding(run))


def test_it_ignores_the_features_that_a_fold_leaves_out(run):
    fold = replace(run.backtest.folds[0], features=(0, 2))
    other = sample_of(FRAME.assign(weak=FRAME["crisis"].shift(-1, fill_value=0) * 50.0))
    found = [
        next(run.model.fit(sample, [fold], Runtime())).predict_rows(sample, fold.test)
        for sample in (SAMPLE, other)
    ]
    np.testing.assert_array_equal(*found)


def test_it_gives_the_same_probabilities_after_saving(run, tmp_path):
    save_model(run.forecaster, tmp_path)
    loaded = load_model(tmp_path, trust=run.model in OWN_MODELS.values())
    expected = run.backtest.final.members(WINDOWS)
    np.testing.assert_allclose(loaded.fit.members(WINDOWS), expected, rtol=0, atol=1e-12)
    assert loaded.threshold == run.backtest.final_threshold


def test_its_decompositions_add_up_and_find_the_driver(run):
    explanation, near = explain_run(run, Explaining()), {"atol": 1e-7 + rounding(run)}
    for table in (explanation.shapley, explanation.shap, explanation.shap_lags):
        np.testing.assert_allclose(table["probability"], run.predictions["probability"], **near)
        total = table["base"] + table.iloc[:, 4:].sum(axis=1)
        np.testing.assert_allclose(total, table["probability"], **near)
    by_feature = explanation.shapley_auc.set_index("feature")["contribution"]
    assert 0.5 + by_feature.sum() == pytest.approx(run.metrics["auc"])
    assert by_feature.idxmax() == explanation.shap[FEATURES].abs().mean().idxmax() == "driver"
    assert abs(by_feature["noise"]) < 0.05


def test_a_blend_is_the_weighted_mean_of_its_members():
    folds, members = EntityKFold(2).split(SAMPLE)[:1], [MODELS["probit"], MODELS["boosting"]]
    blend = quick("blend", members=members, weights=[3, 1])
    mean, first, second = (
        next(model.fit(SAMPLE, folds, Runtime())).predict(WINDOWS) for model in (blend, *members)
    )
    np.testing.assert_allclose(mean, 0.75 * first + 0.25 * second)


def test_a_signal_keeps_its_indicator_s_order_and_declared_sign():
    folds, scored = EntityKFold(2).split(SAMPLE)[:1], SAMPLE.labelled
    expected = auc(SAMPLE.label[scored], WINDOWS[scored, -1, 0])
    for sign, area in ((None, expected), (-1, 1 - expected)):
        (fit,) = quick("signal", sign=sign).fit(SAMPLE, folds, Runtime())
        assert auc(SAMPLE.label[scored], fit.predict(WINDOWS[scored])) == pytest.approx(area)
