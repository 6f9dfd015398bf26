"""Run folders and models that release 3 wrote still open, and predict what they did."""

import numpy as np
import pandas as pd
import pytest
import yaml

import ewnn
from ewnn.settings import imported
from tests.runs import released
from tests.runs.released import contents, metrics

MODELS = released.MODELS[3]


@pytest.fixture
def old(tmp_path):
    """The `cli` fixture's folder, with the data and release 3's runs."""
    released.restore(3, tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", MODELS)
def test_an_old_model_predicts_what_it_did_then(old, name):
    folder = old / "runs" / name
    assert metrics(folder)["format_version"] == 3
    then = pd.read_csv(folder / "latest.csv")
    now = ewnn.predict(folder, old / ("banks.csv" if "bank" in name else "panel.csv")).latest
    assert now["entity"].tolist() == then["entity"].tolist()
    for column in then.filter(["probability", "lowest_seed", "threshold", "signal", "in_breach"]):
        np.testing.assert_allclose(now[column], then[column], atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_classes_in_an_old_config_can_be_imported(old, name):
    config = yaml.safe_load((old / "runs" / name / "config.yaml").read_bytes())
    for section in ("data", "model", "validation"):
        assert callable(imported(config[section]["_target_"]))


@pytest.mark.parametrize("names", [("bank_lstm", "bank_guided"), ("guided_logit",)])
def test_old_runs_are_compared_and_left_unchanged(old, cli, names):
    before, folders = contents(old / "runs"), [str(old / "runs" / name) for name in names]
    table = pd.read_csv(cli("compare", f"runs=[{','.join(folders)}]").folder / "comparison.csv")
    assert contents(old / "runs") == before
    for name, folder in zip(names, folders, strict=True):
        (auc,) = table.loc[table["run"] == folder, "auc"]
        assert auc == pytest.approx(metrics(old / "runs" / name)["auc"])
