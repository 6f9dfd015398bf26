"""Near misses, and the mean of log-odds with the guided logit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from ewnn.models import Runtime
from ewnn.networks import TCN
from ewnn.runs.explanation import Explaining, explain_run
from ewnn.runs.run import run_model
from ewnn.runs.storage import load_model, save_model
from ewnn.validation import EntityKFold
from ewnn.validation.splitters import final_fold
from tests.own_models import own, with_near_misses
from tests.quick import named
from tests.simulated import planted_frame, sample_of, signed

GUIDED = {"guided": True, "hazard": True, "ridge": 2.0, "seeds": 1, "batch_size": 128}
MODELS = {
    "fused": named("lstm", units=3, **GUIDED),
    "torch": named("rnn", units=3, engine="torch", **GUIDED),
    "own": own(TCN, units=3, **GUIDED),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def panel(entities, rules=("strain > 1.5",)):
    """`weak` warns strongly of a strain a year on. The three events say nothing of any feature."""
    frame = planted_frame(entities)
    frame["strain"] = 0.5 * frame["noise"] + frame["weak"].shift(fill_value=0)
    frame["crisis"] = frame.index.isin([20, 70, 130]).astype(int)
    sample = sample_of(frame, horizon=[1, 2], indicator="driver")
    return with_near_misses(signed(sample, driver=1, weak=1), *rules)


SAMPLE = panel(10)
WINDOWS = SAMPLE.windows(np.arange(len(SAMPLE)))


def fitted(model, sample=SAMPLE, **settings):
    return next(replace(model, **settings).fit(sample, [final_fold(sample)], Runtime()))


def hazard_log_odds(fit):
    survival = 1 - fit.term_structure(WINDOWS)
    return logit(1 - survival / np.column_stack([np.ones(len(survival)), survival[:, :-1]]))


@every_model
def test_they_teach_what_three_events_cannot_but_only_the_event_is_predicted(model):
    settings = {"epochs": 12, "learning_rate": 0.03, "stopping": "last"}
    alone, taught = (fitted(model, near_misses=flag, **settings) for flag in (False, True))
    raised = WINDOWS.copy()
    raised[:, -1, 1] += 1

    def effect(fit):
        return np.mean(logit(fit.predict(raised)) - logit(fit.predict(WINDOWS)))

    assert effect(taught) > effect(alone) + 0.3
    assert taught.predict(WINDOWS).mean() < 0.04  # a strain follows about 0.17 of the rows


def test_a_strong_ridge_holds_a_grade_s_scale_at_one():
    fit = fitted(MODELS["own"], ridge=1e5, epochs=10, learning_rate=0.01, stopping="last")
    assert fit.modules[0].near_misses.scale.item() == pytest.approx(1, abs=0.03)


def test_the_guided_logit_and_a_network_without_hazards_ignore_them():
    for model in (named("guided_logit"), replace(MODELS["fused"], hazard=False, epochs=2)):
        found = (fitted(model, sample).predict(WINDOWS) for sample in (SAMPLE, panel(10, ())))
        np.testing.assert_array_equal(*found)


@every_model
def test_each_step_s_log_odds_are_the_mean_of_the_network_s_and_the_logit_s(model):
    network, mixed = (fitted(model, epochs=1, logit_share=share) for share in (0.0, 0.25))
    network, mixed = hazard_log_odds(network), hazard_log_odds(mixed)
    guided_logit = hazard_log_odds(fitted(named("guided_logit", ridge=2.0)))
    assert np.abs(network - guided_logit).mean() > 0.02
    np.testing.assert_allclose(mixed, 0.75 * network + 0.25 * guided_logit, atol=5e-4)


@pytest.mark.parametrize("name", ["fused", "own"])
def test_probabilities_term_structures_and_shapley_values_agree(name, tmp_path):
    sample = signed(sample_of(horizon=[1, 3], indicator="driver"), driver=1, weak=1)
    model = replace(MODELS[name], epochs=2, seeds=2, logit_share=0.5)
    run = run_model(with_near_misses(sample, "driver > 1"), model, EntityKFold(2))
    save_model(run.forecaster, tmp_path)
    saved, expected = load_model(tmp_path).fit, run.backtest.final.predict(WINDOWS)
    np.testing.assert_allclose(saved.predict(WINDOWS), expected, atol=1e-7)
    np.testing.assert_allclose(saved.term_structure(WINDOWS)[:, -1], expected, atol=1e-6)
    shap = explain_run(run, Explaining(refit=False)).shap
    total = shap["base"] + shap[["driver", "weak", "noise"]].sum(axis=1)
    np.testing.assert_allclose(total, run.predictions["probability"], atol=1e-5)


@pytest.mark.parametrize(("most", "tranquil"), [(300, 300), (60, None)])
def test_their_rows_all_stay_and_count_toward_max_tranquil(most, tranquil):
    every, few = (
        replace(MODELS["fused"], max_tranquil=limit).prepare(SAMPLE, final_fold(SAMPLE), Runtime())
        for limit in (None, most)
    )
    lesser = np.sum((every.near_misses[0][1] == 1) & (every.event == 0))
    assert few.near_misses[0][1] @ few.weight == every.near_misses[0][1].sum() > 30
    assert np.sum(few.event == 0) == (tranquil or most // 2 + lesser)
    assert few.weight.sum() == pytest.approx(len(every.rows))
