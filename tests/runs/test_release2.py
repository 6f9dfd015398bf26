"""Run folders and models that release 2 wrote still open, and its settings fit the same models."""

import numpy as np
import pandas as pd
import pytest
import yaml

import ewnn
from ewnn.settings import imported
from tests.runs import released
from tests.runs.released import KEYS, contents, metrics

MODELS = released.MODELS[2]


@pytest.fixture
def old(tmp_path, monkeypatch):
    """The `cli` fixture's folder, with panel.csv and release 2's runs."""
    released.restore(2, tmp_path)
    monkeypatch.syspath_prepend(released.HERE / "release2/own")
    return tmp_path


@pytest.mark.parametrize("name", MODELS)
def test_an_old_model_predicts_what_it_did_then(old, name):
    folder = old / "runs" / name
    now = ewnn.predict(folder, old / "panel.csv", trust=name.startswith("own")).latest
    released.assert_predicts_as_then(2, folder, now, released.COLUMNS)


@pytest.mark.parametrize("name", ["lstm", "guided_logit", "guided_lstm", "guided_mlp"])
@pytest.mark.usefixtures("no_pictures")
def test_the_same_command_gives_the_same_predictions(old, cli, name):
    then = pd.read_csv(old / "runs" / name / "predictions.csv")
    now = pd.read_csv(cli("train", *KEYS, *MODELS[name]).folder / "predictions.csv")
    pd.testing.assert_series_equal(now["label"], then["label"])
    np.testing.assert_allclose(now["probability"], then["probability"], atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_the_classes_in_an_old_config_can_be_imported(old, name):
    config = yaml.safe_load((old / "runs" / name / "config.yaml").read_bytes())
    for section in ("data", "model", "validation"):
        assert callable(imported(config[section]["_target_"]))


def test_old_runs_are_compared_and_left_unchanged(old, cli):
    before = contents(old / "runs")
    table = pd.read_csv(cli("compare", f"runs=[{old / 'runs'}]").folder / "comparison.csv")
    assert contents(old / "runs") == before
    for name in MODELS:
        (auc,) = table.loc[table["run"] == str(old / "runs" / name), "auc"]
        assert auc == pytest.approx(metrics(old / "runs" / name)["auc"])
