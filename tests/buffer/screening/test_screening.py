from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from ewnn.buffer.screening import signals
from ewnn.buffer.screening.combinations import logit_aucs
from ewnn.buffer.screening.indicators import Screen, expand
from ewnn.buffer.screening.signals import mean_lead
from ewnn.data.features import FeatureSet
from ewnn.validation import Sequential
from tests.buffer.screening.helpers import labelled, panel_of, screened
from tests.simulated import planted_frame


def best_threshold(rows):
    """By trying every cut between two values."""
    values = np.sort(rows["driver"])
    cuts = ((values[1:] + values[:-1]) / 2)[::-1]
    return max(cuts, key=lambda cut: round(youden(rows["label"], rows["driver"] >= cut), 12))


def youden(label, signal):
    """Relative usefulness at theta 0.5."""
    return signal[label == 1].mean() - signal[label == 0].mean()


@pytest.fixture(scope="module")
def frame():
    return planted_frame(entities=9, years=45)


def test_in_sample_figures_match_a_direct_calculation(frame):
    result, rows = screened(frame), labelled(frame)
    line, threshold = result.indicators.iloc[0], best_threshold(rows)
    assert (line["indicator"], line["n"], line["events"]) == (
        "driver",
        len(rows),
        rows["label"].sum(),
    )
    assert line["auc"] == pytest.approx(roc_auc_score(rows["label"], rows["driver"]))
    assert line["auc_low"] < line["auc"] < line["auc_high"]
    assert line["threshold"] == pytest.approx(threshold)
    signal = rows["driver"] >= threshold
    assert line["usefulness_in_sample"] == pytest.approx(youden(rows["label"], signal))
    assert line["false_alarm_rate_in_sample"] == pytest.approx(signal[rows["label"] == 0].mean())
    now = result.now.query("indicator == 'driver'")
    assert now["signal"].tolist() == (frame.query("period == 2014")["driver"] >= threshold).tolist()


def test_real_time_thresholds_use_only_outcomes_known_by_then(frame):
    rows = labelled(frame)
    test = rows[rows["period"] >= 2009]
    thresholds = {t: best_threshold(rows[rows["period"] + 1 < t]) for t in set(test["period"])}
    expected = youden(test["label"], test["driver"] >= test["period"].map(thresholds))
    line = screened(frame, test_start=2009, refit_every=1).indicators.iloc[0]
    assert (line["usefulness_real_time"], line["n_real_time"]) == (
        pytest.approx(expected),
        len(test),
    )


def test_a_declared_sign_is_kept_and_a_missing_one_is_learned(frame):
    turned = frame.assign(low=-frame["driver"], wrong=-frame["driver"])
    table = screened(turned, {"wrong": {"sign": 1}}).indicators.set_index("indicator")
    driver, low, wrong = (table.loc[name] for name in ("driver", "low", "wrong"))
    assert (low["sign"], low["sign_declared"]) == (-1, False)
    assert low["threshold"] == pytest.approx(-driver["threshold"])
    assert low["usefulness_real_time"] == pytest.approx(driver["usefulness_real_time"])
    assert wrong["auc"] == pytest.approx(1 - driver["auc"])


def test_auc_by_distance_peaks_where_the_signal_was_planted():
    frame = planted_frame(entities=40)
    frame["early"] = frame.groupby("entity")["driver"].shift(-2)
    table = screened(frame).distances.set_index("indicator").filter(like="auc_")
    assert table.loc[["driver", "early"]].idxmax(axis=1).tolist() == ["auc_1", "auc_3"]


def test_mean_lead_matches_tolos_table_7():
    aucs = [
        [0.65, 0.72, 0.69, 0.68, 0.69, 0.66, 0.58, 0.57, 0.58, 0.52],
        [0.67, 0.81, 0.71, 0.64, 0.60, 0.57, 0.45, 0.37, 0.40, 0.40],
    ]
    assert_allclose(mean_lead(np.array(aucs), range(2, 21, 2)), [8.7, 5.8], atol=0.05)


def test_an_indicator_that_turns_round_is_unstable(frame):
    turning = frame.assign(turning=frame["driver"] * np.where(frame["period"] < 1995, 1, -1))
    table = screened(turning, {"turning": {"sign": 1}}, split=1996).stability.set_index("indicator")
    assert table.loc[["driver", "turning", "noise"], "stable"].tolist() == [True, False, False]
    late = labelled(turning).query("period >= 1995")
    assert table.loc["turning", "auc_after"] == pytest.approx(
        roc_auc_score(late["label"], late["turning"])
    )


def test_another_crisis_list_labels_only_what_it_covers(frame):
    covered = ["E00", "E01", "E02"]
    other = frame.assign(crisis=(frame.groupby("entity")["weak"].shift() > 1.2).astype(int))
    events = other.query("crisis == 1").assign(start=other["period"], end=other["period"])
    coverage = pd.DataFrame({"entity": covered, "start": 1970, "end": 2014})
    lists = {"other": (events[events["entity"].isin(covered)], coverage)}
    table = screened(frame, {"driver": {"sign": 1}}, lists=lists).stability.set_index("indicator")
    rows = labelled(other[other["entity"].isin(covered)])
    assert table.loc["driver", "auc_other"] == pytest.approx(
        roc_auc_score(rows["label"], rows["driver"])
    )


def test_indicators_are_named_by_formulas_that_data_features_takes(frame):
    raw = panel_of(frame.assign(**{"house price": np.exp(frame["weak"]), "in": frame["noise"]}))
    features = FeatureSet.declared(["driver"], define={"gap": "hp_gap(driver)"})
    items = ["driver", "house price", {"series": ["in", "weak - noise"], "transforms": ["x * x"]}]
    names = [indicator.name for indicator in expand(raw, features, Screen(indicators=items))]
    assert {
        "gap",
        "growth(`house price`, 3)",
        "`in` * `in`",
        "(weak - noise) * (weak - noise)",
    } < set(names)
    assert "growth(driver, 3)" not in names  # it changes sign
    assert list(replace(features, names=tuple(names)).apply(raw).series) == names


def test_batched_logits_rank_as_statsmodels_does():
    rng = np.random.default_rng(0)
    x = rng.standard_t(3, (400, 4))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = (x[:, 0] - x[:, 2] + rng.logistic(size=400) > 2).astype(float)
    sets = [(0,), (2,), (0, 1), (0, 2), (1, 3), (0, 2, 3), (1, 2, 3)]
    fits = [sm.Logit(y, sm.add_constant(x[:, columns])).fit(disp=False) for columns in sets]
    assert_allclose(
        logit_aucs(x, y, sets), [roc_auc_score(y, f.predict()) for f in fits], atol=1e-4
    )


@pytest.mark.parametrize("link", ["logit", "probit", "scobit"])
def test_the_search_finds_the_driver_beside_the_forced_indicator(frame, link):
    found = screened(frame, max_size=2, forced=["noise"], link=link).combined
    assert set(found.ranked.combinations) == {("noise",), ("noise", "driver"), ("noise", "weak")}
    assert found.best["indicators"][0] == "noise & driver"
    assert found.out_of_sample.summary["auc"] > 0.8
    assert (found.winner.estimate.shape != 1) == (link == "scobit")


def test_combinations_are_ranked_on_common_rows(frame):
    late = frame.assign(weak=frame["weak"].where(frame["period"] >= 1985))
    found = screened(late, max_size=2, candidates=["driver", "weak"]).combined
    rows = labelled(late).dropna()
    alone = found.ranked.aucs[found.ranked.combinations.index(("driver",))]
    assert alone == pytest.approx(roc_auc_score(rows["label"], rows["driver"]))
    probability = (
        sm.Logit(rows["label"], sm.add_constant(rows[["driver", "weak"]])).fit(disp=0).predict()
    )
    line = found.best.set_index("indicators").loc["driver & weak"]

    def cost(threshold):
        signal = probability >= threshold
        return 3 * (~signal & (rows["label"] == 1)).sum() + (signal & (rows["label"] == 0)).sum()

    assert cost(line["threshold_3to1"]) == min(map(cost, probability))


def test_a_short_series_is_passed_over_and_an_excluded_one_is_left_out(frame):
    short = frame.assign(short=frame["driver"].where(frame["period"] >= 2005))
    found = screened(short, max_size=2, excluded=["weak"]).combined
    assert set(found.ranked.candidates) == {"driver", "noise"}


def test_ranking_on_a_share_of_tranquil_rows_still_fits_on_all(frame, monkeypatch):
    whole = screened(frame, max_size=2).combined
    monkeypatch.setattr(signals, "MAX_TRANQUIL", 100)
    part = screened(frame, max_size=2).combined
    assert part.ranked.aucs[0] != whole.ranked.aucs[0]
    exact = [name for name in whole.best if not name.endswith(("low", "high", "p_value"))]
    assert_frame_equal(part.best[exact], whole.best[exact])
    assert_allclose(part.best["auc_low"], whole.best["auc_low"], atol=0.05)


def test_searching_noise_wins_in_sample_but_not_out_of_sample(frame):
    noise = np.random.default_rng(1).normal(size=(len(frame), 24))
    noisy = frame[["entity", "period", "crisis"]].join(pd.DataFrame(noise).add_prefix("n"))
    found = screened(noisy, max_size=4, candidates=8, test_start=2013).combined
    tested = found.out_of_sample.summary
    assert found.best["auc_in_sample"][0] > max(0.65, tested["auc"] + 0.1)
    assert tested["auc_low"] < 0.5


def test_test_labels_and_later_values_do_not_reach_a_folds_search(frame):
    def early_predictions(data):
        result = screened(data, validation=Sequential(2000), max_size=2, candidates=2)
        table = result.combined.out_of_sample.predictions
        return table[table["period"] < "2005"].drop(columns="label")

    changed = frame.assign(driver=frame["driver"].where(frame["period"] < 2005, 50))
    changed.loc[changed["period"] >= 2000, "crisis"] = (frame["noise"].shift() > 1).astype(int)
    assert_frame_equal(early_predictions(changed), early_predictions(frame))


def test_a_winner_whose_series_has_ended_is_replaced_for_now(frame):
    ended = frame.assign(driver=frame["driver"].where(frame["period"] < 2010))
    result = screened(ended, max_size=1)
    assert result.combined.best["indicators"][0] == "driver"
    assert set(result.combined.now["period"]) == {"2014"}
    assert "driver" not in {*result.combined.now["indicators"], *result.now["indicator"]}


def test_only_whole_sample_zscores_look_ahead(frame):
    def values(data, how):
        return screened(data, zscore=how).sample.panel.series["driver"][:, :40]

    earlier = frame[frame["period"] < 2010]
    assert_allclose(values(earlier, "real_time"), values(frame, "real_time"))
    whole = frame.groupby("entity")["driver"].transform(lambda x: (x - x.mean()) / x.std())
    assert_allclose(values(frame, "whole_sample").ravel(), whole[earlier.index])
