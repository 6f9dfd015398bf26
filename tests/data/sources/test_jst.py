"""The known answers of Tölö (2020) on the real file."""

# ruff: noqa: F811
import json
import socket

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ewnn.data.sources import demo, jst
from ewnn.runs.comparison import SavedRun
from ewnn.runs.finding import run_folders
from tests.data.sources.waits import waits  # noqa: F401


def by_horizon(cli, *keys):
    sweep = cli("train", "-m", "model=logit", "horizon=1,2,3,4,5", *keys)
    return pd.json_normalize([SavedRun.read(run).metrics for run in run_folders(sweep.folder)])


@pytest.fixture
def release_3(real_file):
    return real_file("JSTdatasetR3.xlsx")


@pytest.mark.usefixtures("release_3", "no_pictures")
class TestTable4:
    def test_cross_validation(self, cli):
        runs = by_horizon(cli, "experiment=tolo2020_cv")
        assert runs["n"].tolist() == [589, 566, 544, 522, 500]
        assert runs["positives"].tolist() == [23, 22, 22, 22, 22]
        assert runs["auc"].round(3).tolist() == [0.610, 0.655, 0.671, 0.695, 0.411]
        calendar = runs["baselines.calendar.auc"]
        assert calendar.round(3).tolist() == [0.789, 0.811, 0.811, 0.809, 0.807]
        np.testing.assert_allclose(runs["auc_se"], [0.058, 0.064, 0.061, 0.065, 0.045], atol=0.01)
        assert not runs["optimistic"].any()

    def test_five_lags(self, cli):
        runs = by_horizon(cli, "experiment=tolo2020_cv", "model.lags=5")
        np.testing.assert_allclose(runs["auc"], [0.642, 0.689, 0.724, 0.746, 0.722], atol=0.005)

    def test_sequential(self, cli):
        runs = by_horizon(cli, "experiment=tolo2020_sequential")
        assert runs["n"].tolist() == [227, 215, 203, 191, 179]
        assert runs["auc"].round(3).tolist() == [0.535, 0.592, 0.716, 0.694, 0.273]
        assert runs["optimistic"].all()  # the paper's split has no gap
        assert "baselines.calendar.auc" not in runs

    def test_the_bank_of_england_sample(self, cli):
        folder = cli("train", "experiment=bluwstein2020", "model=logit").folder
        metrics = json.loads((folder / "metrics.json").read_bytes())
        assert metrics["n"] == 1249
        assert metrics["auc"] == pytest.approx(0.816, abs=0.02)


def test_the_main_job(cli, release_3):
    outcome = cli("train", "model=lstm", "horizon=3", "model.seeds=2")
    metrics = json.loads((outcome.folder / "metrics.json").read_bytes())
    rows = pd.read_csv(outcome.folder / "predictions.csv")
    scored = rows.dropna(subset="label")
    assert metrics["auc"] == pytest.approx(roc_auc_score(scored["label"], scored["probability"]))
    assert metrics["auc"] > metrics["baselines"]["logit"]["auc"]
    assert not metrics["simulated"]
    assert rows["entity"].nunique() == 17
    assert "USA" in outcome.out


def test_release_6_names_the_countries_that_it_cannot_score(cli, real_file):
    real_file("JSTdatasetR6.xlsx")
    outcome = cli("train", "data=jst_r6", "model=logit")
    assert {"CAN", "IRL"} <= set(pd.read_csv(outcome.folder / "unscored.csv")["entity"])
    assert "2020" in outcome.out


def test_a_model_of_release_3_scores_release_6(cli, release_3, real_file):
    real_file("JSTdatasetR6.xlsx")
    series = jst.load(6).series
    growth = series["stocks"][:, 1:] / series["stocks"][:, :-1] - 1
    known = ~np.isnan(growth)
    np.testing.assert_allclose(growth[known], series["eq_capgain"][:, 1:][known], atol=1e-12)
    run = cli("train", "model=logit").folder
    latest = pd.read_csv(cli("predict", f"run={run}", "data=jst_r6").folder / "latest.csv")
    assert (len(latest), set(latest["period"])) == (15, {2020})


def test_the_file_is_downloaded_and_checked(release_3, publisher):
    url = publisher(lambda path: release_3.read_bytes()[: None if path == "/whole" else -1])
    assert jst.load_or_simulate(f"{url}/cut").source.simulated
    assert len(jst.load(3, f"{url}/whole").entities) == 17


def test_only_auto_falls_back_and_it_says_so_everywhere(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path / "empty"))
    outcome = cli("train", "model=logit")
    files = [(outcome.folder / name).read_text() for name in ("metrics.json", "report.html")]
    for text in (outcome.out, *files):
        assert "SIMULATED DATA" in text
        assert "JSTdatasetR3.xlsx" in text
    assert "JSTdatasetR3.xlsx is missing" in cli("train", "data=jst", fails=True).error


def test_auto_falls_back_at_once_when_its_server_refuses(cli, publisher, waits):
    overloaded = publisher(lambda path: (503, b"", {"Retry-After": 200}))
    with socket.socket() as closed:  # bound, but not listening
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/JSTdatasetR3.xlsx"
        outcome = cli("train", "model=logit", "validation=sequential", f"data.url={url}")
    assert waits == [1]
    assert "SIMULATED DATA" in outcome.out
    (line,) = (line for line in outcome.error.splitlines() if "uses simulated data" in line)
    assert "the connection failed" in line
    assert jst.load_or_simulate(overloaded).source.simulated
    assert waits == [1]


def test_the_simulation_is_seeded_and_has_booms_before_busts():
    panel = demo.load(countries=200)
    assert panel.events.equals(demo.load(countries=200).events)
    assert not panel.events.equals(demo.load(countries=200, simulation_seed=1).events)
    growth = np.diff(np.log(panel.series["tloans"] / panel.series["gdp"]), prepend=np.nan)
    inside = panel.events[panel.events["start"].between(1955, 2015)]
    before, after = (growth[inside["entity"], inside["start"] - panel.first + k] for k in (-2, 1))
    assert before.mean() > np.nanmean(growth) > after.mean()
    assert 0.02 < len(panel.events) / growth.size < 0.06
