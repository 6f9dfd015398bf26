"""What a run is scored beside, and the thresholds at which it signals."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import ewnn
from ewnn.briefing.pages.comparison import auc_table
from ewnn.briefing.pages.performance import score_blocks
from ewnn.evaluation import Scoring
from ewnn.runs.run import run_model
from ewnn.validation import EntityKFold, Sequential
from tests.quick import named
from tests.simulated import planted_frame, sample_of, signed

FRAME = planted_frame(entities=20)


def train(frame=FRAME, **keys):
    keys = {"model": "logit", "horizon": 1, "window": 1, "validation": "entity_kfold"} | keys
    return ewnn.train(frame, event="crisis", **keys)


def test_a_model_that_ranks_like_the_indicator_is_not_called_worse():
    # The indicator drifts, so each refit puts it on another scale.
    frame = planted_frame(entities=60)
    late = frame["period"] >= 1990
    frame.loc[late, "driver"] += 0.1 * (frame["period"] - 1990)
    run = train(frame, model="signal", validation="recursive", indicator="driver")
    baseline = run.metrics["baselines"]["driver"]
    assert baseline["difference"] != 0
    assert run.metrics["auc_within_period"] == pytest.approx(baseline["auc_within_period"])
    assert "ranks like driver alone" in run.metrics["verdict"]
    assert "worse than driver" not in run.metrics["verdict"]
    comparison = ewnn.compare([run], reference="driver alone")
    assert comparison.table["outcome"][0] == "ranks alike"
    assert auc_table(comparison).frame.iloc[0, 1].endswith(")")


def test_a_rule_is_scored_by_its_own_signals():
    frame = FRAME.assign(zone=(FRAME["driver"] > 1).where(FRAME["period"] != 1980).astype(float))
    run = train(frame, features=["weak"], rules=["zone"])
    rows = run.predictions.dropna(subset="label").astype({"period": int}).merge(frame)
    label, signal = rows["label"].astype(int), rows["zone"] == 1
    loss = 0.9 * (label & ~signal).sum() + 0.1 * (signal & (label == 0)).sum()
    unaided = min(0.9 * label.sum(), 0.1 * (1 - label).sum())
    rule = run.metrics["baselines"]["zone"]
    assert rule["auc"] == pytest.approx(roc_auc_score(label, signal))
    assert rule["usefulness"]["relative"] == pytest.approx(1 - loss / unaided)


def test_a_rule_without_any_value_is_left_out():
    frame = FRAME.assign(zone=FRAME["driver"].where(FRAME["period"] < 1975))
    run = train(frame, features=["weak"], rules=["zone"], validation="sequential")
    assert "zone" not in run.metrics["baselines"]
    assert any("zone has no value" in note for note in run.notes)


@pytest.fixture(scope="module")
def split_in_2000():
    sample = signed(sample_of(FRAME, window=1, indicator="driver"), driver=1, noise=-1)
    run = run_model(sample, named("lpm", clip=0.2), Sequential(2000))
    rows = sample.keys(np.arange(len(sample))).astype({"period": int}).merge(FRAME)
    rows["label"] = sample.label
    return run, rows[rows["period"] < 1999], rows[rows["period"] >= 2000]


def test_the_signed_sum_adds_the_features_with_a_sign_as_the_past_scales_them(split_in_2000):
    run, past, tested = split_in_2000
    low, median, high = (past[["driver", "noise"]].quantile(level) for level in (0.1, 0.5, 0.9))
    z = np.arcsinh((tested[["driver", "noise"]] - median) / ((high - low) / 2.56))
    found = run.backtest.predictions.baselines["signed_sum"]
    assert found.to_numpy() == pytest.approx((z["driver"] - z["noise"]).to_numpy())
    assert "signed_sum" not in train().metrics["baselines"]


def test_an_indicator_signals_at_the_threshold_of_least_loss_in_training(split_in_2000):
    run, past, tested = split_in_2000
    past, tested = past.dropna(subset="label"), tested.dropna(subset="label")

    def loss(rows, threshold):
        signal = rows["driver"] >= threshold
        return 0.9 * rows["label"][~signal].sum() + 0.1 * (1 - rows["label"][signal]).sum()

    values = np.sort(past["driver"])[::-1]
    best = min((values[1:] + values[:-1]) / 2, key=lambda cut: round(loss(past, cut), 9))
    worth = run.metrics["baselines"]["driver"]["usefulness"]
    unaided = min(loss(tested, np.inf), loss(tested, -np.inf))
    assert worth["relative"] == pytest.approx(1 - loss(tested, best) / unaided)
    low, high = run.metrics["baselines"]["driver"]["usefulness_interval"]
    assert low < worth["relative"] < high


def test_the_baseline_logit_does_not_clip_as_the_model_does(split_in_2000):
    run = split_in_2000[0]
    for clip, same in ((None, True), (0.2, False)):
        plain = run_model(run.sample, named("logit", clip=clip), run.validation)
        assert (run.metrics["baselines"]["logit"]["auc"] == plain.metrics["auc"]) == same


def test_baselines_that_cannot_be_fitted_yet_drop_out():
    sample = sample_of(planted_frame(40, 12), horizon=[1, 4], window=1, indicator="driver")
    sample, model = signed(sample, driver=1, weak=1), named("guided_logit")
    run = run_model(sample, model, Sequential(1974))
    assert list(run.metrics["baselines"]) == ["driver", "signed_sum"]
    assert any("such as the one-lag logit" in note for note in run.notes)
    assert ewnn.compare([run]).reference == "signed sum"
    with pytest.raises(ewnn.EwnnError, match="no threshold can be fitted"):
        run_model(sample, model, Sequential(1974), Scoring(threshold="train"))


def test_baselines_score_the_rows_with_missing_inputs_too():
    frame = FRAME.assign(driver=FRAME["driver"].mask(FRAME.index % 7 == 0))
    run = train(frame, model="guided_logit", indicator="driver")
    assert run.metrics["n"] == train().metrics["n"]
    assert all(run.metrics["baselines"][name]["auc"] > 0.8 for name in ("logit", "driver"))
    assert any("driver is missing in" in note for note in run.notes)
    complete = train(frame)
    assert set(ewnn.compare([run, complete]).table["n"]) == {complete.metrics["n"]}


def test_cohorts_have_records_of_their_own():
    frame = planted_frame(entities=40)
    added = frame["entity"] >= "E20"
    frame.loc[added, ["driver", "weak"]] = frame.loc[~added, ["driver", "weak"]].to_numpy()
    sample = sample_of(frame)
    panel = replace(sample.panel, cohorts=np.repeat(["Core", "Added"], 20).astype(object))
    run = run_model(replace(sample, panel=panel), named("logit"), EntityKFold(2))
    core, other = run.metrics["cohorts"].values()
    assert core["n"] + other["n"] == run.metrics["n"]
    assert core["events"]["count"] + other["events"]["count"] == run.metrics["events"]["count"]
    assert core["auc"] > 0.8
    assert "no skill" not in core["verdict"]
    assert other["verdict"].startswith("Added: The AUC is not clearly above a coin's 0.5")
    assert other["verdict"] in [getattr(block, "text", "") for block in score_blocks(run)]


def test_the_default_threshold_is_steady_and_a_fitted_one_is_not():
    assert set(train(evaluation={"mu": 0.8}).predictions["threshold"]) == {0.2}
    assert train(evaluation={"threshold": "fitted"}).predictions["threshold"].nunique() > 1
    assert Scoring(threshold="fitted").rule(flexible=True) == "inner"
    assert Scoring(weighted=True).rule() == "train"


def test_inflation_does_not_change_usefulness_by_size():
    size = np.random.default_rng(0).lognormal(size=len(FRAME))
    real, nominal = (
        train(FRAME.assign(size=size * prices), features=["driver"], weight="size").metrics
        for prices in (1, 1.2 ** (FRAME["period"] - 1970))
    )
    assert real["usefulness"] == pytest.approx(nominal["usefulness"])
    assert real["usefulness"]["weighted_relative"] != real["usefulness"]["relative"]


@pytest.mark.parametrize(("horizon", "told"), [(3, False), ([1, 3], True)])
def test_a_lead_is_told_only_where_it_can_vary(horizon, told):
    facts = score_blocks(train(horizon=horizon))[2].items
    assert ("ahead" in facts["Events"]) == told
