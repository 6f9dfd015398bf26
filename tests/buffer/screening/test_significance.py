import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import average_precision_score, roc_auc_score

from tests.buffer.screening.helpers import labelled, screened
from tests.simulated import planted_frame


@pytest.fixture(scope="module")
def frame():
    return planted_frame(entities=12, years=30)


def fitted(rows, names, model=sm.Logit, **options):
    return model(rows["label"], sm.add_constant(rows[names])).fit(disp=0, **options)


def test_each_indicators_logit_matches_statsmodels(frame):
    frame = frame.assign(low=5 - 10 * frame["weak"], flat=1.0, telling=frame["crisis"].shift(-1))
    table, rows = screened(frame).indicators.set_index("indicator"), labelled(frame)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(rows["entity"])[0]}}
    for name in ("driver", "low", "noise"):
        fit = fitted(rows, [name], **clusters)
        expected = {
            "logit_coefficient": fit.params[name],
            "logit_standardised": fit.params[name] * rows[name].std(ddof=0),
            "logit_entity_std_error": fit.bse[name],
            "logit_entity_p_value": fit.pvalues[name],
        }
        assert table.loc[name, [*expected]].to_dict() == pytest.approx(expected, rel=1e-4)
    assert table["logit_p_value"]["driver"] < 0.01 < table["logit_p_value"]["noise"]
    assert table.loc[["flat", "telling"]].filter(like="logit").isna().all(axis=None)


@pytest.mark.parametrize(("link", "model"), [("logit", sm.Logit), ("probit", sm.Probit)])
def test_the_winners_errors_are_those_of_refitting_without_each_cluster(frame, link, model):
    names, rows = ["driver", "weak"], labelled(frame)
    winner = screened(frame, max_size=2, forced=names, link=link).combined.winner
    found = winner.coefficients().iloc[1]
    whole = fitted(rows, names, model)

    def variance(key):
        moves = [fitted(rows[rows[key] != own], names, model) for own in rows[key].unique()]
        squares = [(fit.params["driver"] - whole.params["driver"]) ** 2 for fit in moves]
        return (1 - 1 / len(moves)) * sum(squares)

    by_entity, by_year = variance("entity"), variance("period")
    by_row = fitted(rows, names, model, cov_type="HC0").bse["driver"] ** 2
    expected = max(by_entity + by_year - by_row, by_entity, by_year) ** 0.5
    assert found["std_error"] / found["std_dev"] == pytest.approx(expected, rel=0.15)


def test_the_auc_within_periods_counts_only_pairs_of_one_period(frame):
    frame = frame.assign(shared=frame.groupby("period")["driver"].transform("mean"))
    table, rows = screened(frame).indicators.set_index("indicator"), labelled(frame)
    pairs = rows.query("label == 1").merge(rows.query("label == 0"), on="period")
    expected = (pairs["driver_x"] > pairs["driver_y"]).mean()
    assert table["auc_within_period"][["driver", "shared"]].tolist() == pytest.approx(
        [expected, 0.5]
    )
    assert table["auc"]["shared"] > 0.55
    assert table["event_periods"]["driver"] == pairs["period"].nunique()


def test_noise_with_a_shared_yearly_shock_is_seldom_called_significant():
    rng, frame = np.random.default_rng(0), planted_frame(entities=16, years=40)
    year = frame["period"].to_numpy() - 1970
    frame["crisis"] = 1 * (rng.random(len(frame)) < np.where(year % 5 == 3, 0.5, 0.01))
    noise = rng.normal(size=(40, 50))[year] + rng.normal(size=(len(frame), 50))
    frame = frame[["entity", "period", "crisis"]].join(pd.DataFrame(noise).add_prefix("n"))
    table = screened(frame, test_start=2009).indicators
    assert (table["auc_low"] > 0.5).mean() <= 0.1
    assert (table["logit_p_value"] < 0.05).mean() <= 0.1
    assert (table["entity_auc_low"] > 0.5).mean() > 0.15  # three times what it should be
    assert (table["logit_entity_p_value"] < 0.05).mean() > 0.15


def test_events_of_two_years_get_no_interval_test_or_verdict(frame):
    bunched = frame["period"].isin([1980, 1995]) & (frame["driver"].shift() > -0.3)
    result = screened(frame.assign(crisis=1 * bunched), max_size=2, split=1990)
    table, found = result.indicators, result.combined
    assert table[["auc_low", "auc_within_period_low", "logit_p_value"]].isna().all(axis=None)
    assert table[["entity_auc_low", "logit_entity_p_value"]].notna().all(axis=None)
    assert result.stability["stable"][0] is pd.NA
    assert result.stability["entity_stable"][0]
    assert found.best["p_value"].isna().all()
    assert found.best["delong_p_value"][1:].notna().all()
    assert found.out_of_sample.summary["auc_interval"] is None
    assert "too bunched" in found.out_of_sample.summary["verdict"]


def test_only_events_in_systemic_spans_count(frame):
    result, rows = screened(frame, systemic=[[1980, 1989]]), labelled(frame)
    inside = rows[rows["period"].between(1979, 1988) & (rows["label"] == 1)]
    line = result.indicators.iloc[0]
    assert line["events"] >= len(inside)
    assert line["event_periods"] <= 10
    assert result.distances["auc_1"][0] != screened(frame).distances["auc_1"][0]


def test_the_winner_stands_beside_the_signed_sum_in_every_measure(frame):
    signs = {"driver": {"sign": 1}, "noise": {"sign": 1}}
    result = screened(frame, signs, max_size=2, test_start=1985)
    tested = result.combined.out_of_sample
    rows, scores = tested.predictions.dropna(subset="label"), tested.scores.set_index("score")
    label, winner = rows["label"].astype(int), scores.loc["winner"]
    assert winner["average_precision"] == pytest.approx(
        average_precision_score(label, rows["probability"])
    )
    rates = rows["signal"].groupby(label).mean()
    assert winner["relative_usefulness"] == pytest.approx(rates[1] - rates[0])
    plain = labelled(frame).assign(total=lambda rows: rows["driver"] + rows["noise"])
    expected = roc_auc_score(plain["label"], plain["total"])  # without the scaling
    assert scores.loc["signed_sum", "auc"] == pytest.approx(expected, abs=0.03)
    assert scores.loc["signed_sum"].notna().all()
    best = result.indicators.iloc[0].filter(like="usefulness_real_time")
    assert best.notna().all()
    assert best.sort_values().index.str[20:].tolist() == ["_low", "", "_high"]
