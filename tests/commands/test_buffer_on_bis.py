"""`data=bis` under each command, on the publishers' files."""

import json

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ewnn.data.sources import crises


@pytest.fixture(autouse=True)
def _files(real_file):
    for flow in ("CREDIT_GAP", "TC", "SPP", "LONG_CPI"):
        real_file(f"WS_{flow}_csv_col.csv")
    for name in ("vix-daily.csv", *(listed.file.name for listed in crises.LISTS.values())):
        real_file(name)


def table(outcome, name, key):
    return pd.read_csv(outcome.folder / f"{name}.csv", index_col=key)


def test_the_gap_and_the_vix_score_as_computed_independently(cli):
    only = "screen.indicators=[credit_gap,vix]", "screen.transforms=[level]"
    found = table(cli("screen", "experiment=tolo2018", "sample.end=2016", *only), "indicators", 0)
    assert found.loc["credit_gap", ["entities", "n", "positives"]].tolist() == [19, 2208, 199]
    assert found.loc[["credit_gap", "vix"], "auc"].tolist() == pytest.approx([0.72, 0.75], abs=0.02)


def test_banbula2017_comes_near_the_paper(cli):
    quick = "screen.indicators=[{series:[credit_gap],transforms:[level]}]", "screen.crises=[]"
    outcome = cli("screen", "experiment=banbula2017", *quick, "validation=entity_kfold")
    aucs = table(outcome, "indicators", "indicator")["auc"]
    assert aucs[["credit_gap", "vix"]].tolist() == pytest.approx([0.63, 0.75], abs=0.03)
    winner = json.loads((outcome.folder / "summary.json").read_text("utf-8"))["winner"]
    assert {"credit_gap", "vix", "growth(dsr, 4)"} < set(winner["indicators"])
    assert winner["out_of_sample"]["auc"] < winner["auc_in_sample"] == pytest.approx(0.92, abs=0.03)
    assert "whole-sample z-scores" in outcome.out


def test_banbula2017_trains_with_fixed_effects_and_averages_its_folds(cli):
    keys = "model=fixed_effects_logit", "validation=row_kfold", "evaluation.by_fold=true"
    run = cli("train", "experiment=banbula2017", *keys)
    rows = table(run, "predictions", "entity").dropna(subset="label")
    aucs = [roc_auc_score(own["label"], own["probability"]) for _, own in rows.groupby("fold")]
    metrics = json.loads((run.folder / "metrics.json").read_bytes())
    assert metrics["mean_fold_auc"] == pytest.approx(pd.Series(aucs).mean())
    calm = rows.groupby("entity")["label"].transform("max") == 0
    assert set(rows["probability"][calm]) == {0}  # why the paper pools its countries


def test_countries_without_crises_or_labels_get_probabilities(cli):
    run = cli("train", "data=bis", "model=logit")
    tested = table(run, "predictions", "entity")
    assert tested.loc["POL", "label"].max() == 0
    assert tested.loc["USA", "label"].isna().all()
    assert tested[tested["period"] > "2016Q4"]["label"].isna().all()
    for predictions in (
        tested,
        table(cli("predict", f"run={run.folder}"), "predictions", "entity"),
    ):
        newest = predictions[predictions["period"] == tested["period"].max()]
        assert {"POL", "USA", "ARG"} < set(newest.index)
        assert newest["probability"].between(0, 1, inclusive="neither").all()


def test_poland_gets_a_buffer_guide_and_no_bust_gets_a_buffer(cli):
    outcome = cli("cycle", "cycle.show=[POL]")
    every = table(outcome, "buffer_now", "entity")
    assert set(every["rate"][every["mean_score"] <= 0.5]) == {0}
    now = every.loc["POL"]
    assert now[["gap", "guide", "index", "rate"]].notna().all()
    history = table(outcome, "basel_gap", "entity").loc["POL"].set_index("period")
    assert history.loc[["2005Q1", "2009Q1"], "guide"].tolist() == [0, 2.5]
    assert now["period"] == history.index[-1]


def test_the_rates_in_force_stand_beside_the_suggestions(cli, real_file):
    real_file("esrb.ccybd_CCyB_data.xlsx")
    outcome = cli("cycle", "cycle.neutral_rate=2", "report.console=short")
    now = table(outcome, "buffer_now", "entity")
    assert now.loc[["NOR", "DNK", "SWE"], "rate_in_force"].tolist() == [2.5, 2.5, 2]
    assert now["rate"].min() == 2
    assert now.loc["USA", ["rate_in_force", "rate_announced"]].isna().all()
    assert "keep a buffer in normal times" in " ".join(outcome.out.split())
