"""explain, predict, compare and tune from the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.report.undrawn import undrawn  # noqa: F401
from tests.simulated import FEATURES, planted_frame

KEYS = ("data.path=my panel.csv", "data.entity=iso", "data.event=crisis", "horizon=1", "window=2")


@pytest.fixture(autouse=True)
def frame(tmp_path):
    frame = planted_frame().rename(columns={"entity": "iso"})
    frame.to_csv(tmp_path / "my panel.csv", index=False)
    return frame


def test_explain_writes_the_decompositions(cli):
    folder = cli("explain", *KEYS, "model=lstm", "model.epochs=2").folder
    rows, auc = (pd.read_csv(folder / f"{name}.csv") for name in ("shapley", "shapley_auc"))
    assert list(rows) == ["entity", "period", "base", "probability", *FEATURES]
    np.testing.assert_allclose(rows["base"] + rows[FEATURES].sum(axis=1), rows["probability"])
    metrics = json.loads((folder / "metrics.json").read_text())
    assert 0.5 + auc["contribution"].sum() == pytest.approx(metrics["auc"])


def test_predict_reads_new_data_as_the_run_read_its_own(cli, frame, tmp_path):
    run = cli("train", *KEYS, "model=boosting", "model.trees=5").folder
    frame.drop(columns="crisis").to_csv(tmp_path / "new.csv", index=False)
    (run / "config.yaml").write_text("_target_: os.abort")  # nothing of it may be built
    for keys in ([], ["data.path=new.csv"]):
        folder = cli("predict", f"run={run}", *keys).folder
        pd.testing.assert_frame_equal(*(pd.read_csv(f / "latest.csv") for f in (folder, run)))
    assert not (folder / "metrics.json").exists()
    assert "has no effect" in cli("predict", f"run={run}", "horizon=2", fails=True).error
    assert "needs run=" in cli("predict", fails=True).error
    assert "holds no saved model" in cli("predict", "run=nowhere", fails=True).error


def test_the_table_for_a_paper_has_the_metrics_asked_for(cli):
    run = cli("train", *KEYS, "model=probit", "validation=sequential").folder
    folder = cli("compare", f"runs=[{run}]", "metrics=[brier]").folder
    brier = json.loads((run / "metrics.json").read_bytes())["brier"]
    header, line = (folder / "comparison.tex").read_text("utf-8").splitlines()[2:5:2]
    assert "Brier" in header
    assert float(line.split()[2]) == pytest.approx(brier, abs=5e-4)


def test_a_tuned_run_stands_beside_an_untuned_one(cli):
    keys = (*KEYS, "model=logit", "validation=sequential")
    tuned = cli("tune", *keys, "tune.trials=3", "model.lags=2").folder
    trials = pd.read_csv(tuned / "trials.csv")
    assert list(trials) == ["fold", "trial", "clip", "optimistic_inner_score", "chosen"]
    outcome = cli("compare", f"runs=[{tuned},{cli('train', *keys).folder}]")
    table = pd.read_csv(outcome.folder / "comparison.csv")
    baselines = ["one-lag logit", "best single feature"]
    assert table["model"].tolist() == ["tuned logit", "logit", *baselines]
    for name in ("comparison.md", "comparison.tex", "report.html"):
        assert "tuned logit" in (outcome.folder / name).read_text().lower()
