import numpy as np
import pandas as pd
import pytest

import ewnn
from tests.simulated import planted_frame

FRAME = planted_frame()
KEYS = {"event": "crisis", "horizon": 1, "window": 2}
NEW = planted_frame(entities=2, years=6, seed=5).drop(columns="crisis")
NEW["entity"] = "new " + NEW["entity"]


@pytest.fixture(scope="module")
def run():
    define = {"change": "diff(weak)"}
    model = {"name": "gru", "epochs": 3}
    return ewnn.train(FRAME, model=model, features=["driver", "change"], define=define, **KEYS)


def test_a_dataframe_gives_what_the_command_gives_for_its_file(cli, tmp_path):
    FRAME.to_csv(tmp_path / "panel.csv", index=False)
    keys = ("data.path=panel.csv", "data.event=crisis", "horizon=1", "window=2")
    written = pd.read_csv(cli("train", "model=logit", *keys).folder / "predictions.csv")
    found = ewnn.train(FRAME, model="logit", **KEYS).predictions
    assert list(found) == list(written)
    for column in ("probability", "threshold", "signal"):
        np.testing.assert_allclose(found[column], written[column])


def test_a_saved_run_scores_the_training_data_as_the_run_did(run, tmp_path):
    ewnn.save(run, tmp_path, ewnn.shapley(run, refit=False))
    pd.testing.assert_frame_equal(ewnn.predict(tmp_path, FRAME).latest, run.latest)
    assert (tmp_path / "shap.csv").exists()


def test_new_entities_need_no_events(run):
    forecast = ewnn.predict(run, NEW)
    assert sorted(forecast.latest["entity"]) == ["new E00", "new E01"]
    assert forecast.predictions["period"].min() == "1972"
    assert set(forecast.predictions["threshold"]) == set(run.latest["threshold"])
    assert not forecast.warnings


def test_scaling_is_the_saved_one_and_strange_inputs_are_flagged(run):
    shifted = ewnn.predict(run, NEW.assign(driver=NEW["driver"] + 10))
    assert "far outside the training range (driver)" in shifted.warnings[0]
    usual = ewnn.predict(run, NEW).predictions["probability"]
    assert (shifted.predictions["probability"] - usual).abs().mean() > 0.05


def test_entities_that_cannot_be_scored_are_named(run):
    unscored = ewnn.predict(run, NEW.assign(weak=NEW["weak"].mask(NEW.index < 6))).unscored
    assert unscored.to_numpy().tolist() == [["new E00", "change missing within 1974 to 1975"]]


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (NEW.drop(columns="weak"), {}, "no numeric column 'weak'"),
        (NEW.assign(period=[f"200{i // 4}Q{i % 4 + 1}" for i in range(12)]), {}, "same frequency"),
        (NEW, {"lag": 1}, "part of the saved model"),
    ],
)
def test_data_that_do_not_suit_the_model_are_refused(run, data, keys, message):
    with pytest.raises(ewnn.EwnnError, match=message):
        ewnn.predict(run, data, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "lstn"}, "Did you mean 'lstm'"),
        ({"model": {"name": "lstm", "unit": 3}}, "Did you mean 'units'"),
        ({"validation": {"name": "recursive", "start": 2000}}, "Did you mean 'test_start'"),
        ({"evnt": "crisis"}, "Did you mean 'event'"),
    ],
)
def test_mistyped_arguments_are_refused(keys, message):
    with pytest.raises(ewnn.EwnnError, match=message):
        ewnn.train(FRAME, **KEYS | keys)
