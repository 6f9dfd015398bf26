"""Ordinary blemishes in a supervisor's file must not turn into good news."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ewnn
from ewnn.errors import EwnnError
from ewnn.jobs.job import job_of
from tests.briefing.known import text_of

pytestmark = pytest.mark.usefixtures("no_pictures")

QUARTERS = pd.period_range("2008Q1", "2015Q4", freq="Q").astype(str)
LAST = QUARTERS[-1]
DEFINE = {
    "coverage": {"formula": "100 * (equity - foreclosed) / assets", "sign": -1},
    "roa": {"formula": "100 * trailing_year(income) / assets", "sign": -1},
    "premium": {"formula": "cost - others_median(cost)", "sign": 1},
}
KEYS = {"features": [*DEFINE], "define": DEFINE, "indicator": "coverage", "weight": "assets"}
KEYS |= {"model": "guided_logit", "validation": "in_sample", "horizon": [1, 4], "window": 1}


def reports(banks=120, seed=0):
    """Made-up quarters. A bank fails soon after its equity is low, and then reports no more."""
    rng, shape = np.random.default_rng(seed), (banks, len(QUARTERS))
    ratio = 8 + rng.normal(0, 2, (banks, 1)) + rng.normal(0, 0.7, shape).cumsum(axis=1)
    assets = np.repeat(rng.lognormal(7, 1.5, (banks, 1)), shape[1], axis=1)
    failed = rng.random(shape) < 0.3 / (1 + np.exp(np.roll(ratio, 1, axis=1) - 2))
    failed[:, :2] = failed[:4] = False
    flows = assets * (0.0004 * ratio + rng.normal(0, 0.001, shape))
    columns = {
        "bank": np.repeat([f"Bank {number:03}" for number in range(banks)], shape[1]),
        "quarter": np.tile(QUARTERS, banks),
        "assets": assets,
        "equity": assets * (ratio + 1) / 100,
        "foreclosed": assets / 100,
        "income": flows.reshape(banks, -1, 4).cumsum(axis=2),
        "cost": rng.normal(2, 0.3, shape),
        "failed": failed.astype(int),
    }
    table = pd.DataFrame({name: np.ravel(own) for name, own in columns.items()})
    return table[(failed.cumsum(axis=1) - failed == 0).ravel()].reset_index(drop=True)


@pytest.fixture(scope="module", params=[0, 1], ids=["at once", "a quarter late"])
def run(request):
    return ewnn.train(reports(), lag=request.param, **KEYS)


def by_bank(table, column="probability"):
    return table.set_index("entity")[column].sort_index()


def test_a_blank_keeps_its_last_value_and_the_output_says_so(run):
    table = reports()
    table.loc[table["quarter"] == LAST, "foreclosed"] = np.nan  # it never changes in this file
    scored = ewnn.predict(run, table)
    assert_allclose(by_bank(scored.latest), by_bank(run.latest))
    assert scored.latest["signal"].sum() > 3
    assert set(scored.latest["carried"]) == {"foreclosed from 2015Q3"}
    assert "a blank that keeps its last value" in text_of(scored.page.summary)


def test_training_keeps_the_last_value_too():
    table = reports()
    holes = table.assign(foreclosed=table["foreclosed"].where(table["quarter"].str[-1] == "1"))
    whole, kept = (ewnn.train(own, **KEYS).predictions for own in (table, holes))
    assert_allclose(kept["probability"], whole["probability"])


def test_a_blank_sum_of_the_year_to_date_keeps_the_feature_and_not_the_sum(run):
    table = reports().query("quarter <= '2015Q1'").copy()
    table.loc[(table["quarter"] == "2015Q1") & (table["bank"] == "Bank 000"), "income"] = np.nan
    features = ewnn.predict(run, table).sample.panel.to_frame().query("entity == 'Bank 000'")
    assert features["roa"].iloc[-1] == features["roa"].iloc[-2]


def test_a_bank_without_the_indicator_for_over_a_year_is_named_and_not_scored(run, tmp_path):
    table = reports()
    table.loc[(table["quarter"] >= "2014Q4") & (table["bank"] == "Bank 001"), "equity"] = np.nan
    ewnn.save(run, tmp_path)
    scored = ewnn.predict(tmp_path, table)
    assert "Bank 001" not in set(scored.latest["entity"])
    assert scored.unscored.to_dict("list") == {
        "entity": ["Bank 001"],
        "reason": ["no value of coverage within the last year"],
    }
    assert "not scored (Bank 001)" in text_of(scored.page.summary)


def test_failed_banks_are_in_no_ranking_count_or_what_if(run):
    table = reports()
    failures = table[table["failed"] == 1].set_index("bank")["quarter"]
    assert (failures == LAST).any()
    survivors = sorted(set(table["bank"]) - set(failures.index))
    scored = ewnn.predict(run, table, what_if={"cost": 3})
    assert sorted(run.latest["entity"]) == sorted(scored.what_if["entity"]) == survivors
    assert run.tables["expected_events"]["entities"].iloc[-1] == len(survivors)
    departed = run.tables["departed"]
    assert by_bank(departed, "period").to_dict() == failures[failures >= "2015Q1"].to_dict()
    assert set(departed["why"]) == {"event"}


def test_a_bank_that_fails_later_is_on_an_earlier_list(run):
    table = reports()
    earlier = ewnn.predict(run, table, sample={"end": "2012Q4"}).latest
    gone = table.query("failed == 1 and quarter <= '2012Q4'")["bank"]
    assert set(earlier["entity"]) == set(table["bank"]) - set(gone)


def test_an_early_or_a_late_report_leaves_the_date_and_the_count(run):
    table = reports()
    early = table.query(f"bank == 'Bank 000' and quarter == '{LAST}'").assign(quarter="2016Q1")
    late = table.query(f"not (bank == 'Bank 001' and quarter == '{LAST}')")
    scored, usual = ewnn.predict(run, pd.concat([late, early])), ewnn.predict(run, table)
    now, then = (own.tables["expected_events"].iloc[-1] for own in (scored, usual))
    assert (now["period"], now["entities"]) == (then["period"], then["entities"])
    curves = scored.tables["term_structure"].query("ahead == 4")
    assert now["expected"] == pytest.approx(curves["probability"].sum())
    assert scored.page.answer.startswith(f"As of {then['period']}")
    periods = by_bank(scored.latest, "period")
    assert periods["Bank 001"] < periods["Bank 002"] < periods["Bank 000"]
    # The early report is compared with the others' newest, for it has no company of its own.
    premium = scored.sample.panel.to_frame().query("entity == 'Bank 000'")["premium"].iloc[-1]
    others = table.query(f"quarter == '{LAST}' and bank > 'Bank 001'")["cost"].median()
    assert premium == pytest.approx(early["cost"].item() - others)


def test_a_bank_that_misses_two_reports_has_left_unless_that_is_its_habit(run):
    table = reports()
    last = table["bank"].map({"Bank 000": "2015Q3", "Bank 001": "2015Q2"}).fillna(LAST)
    annual = (table["bank"] != "Bank 002") | table["quarter"].str.endswith("Q1")
    scored = ewnn.predict(run, table[(table["quarter"] <= last) & annual], population="own")
    assert {"Bank 000", "Bank 002"} < set(scored.latest["entity"])
    exits = scored.departed.query("why == 'exit'")
    assert exits.to_numpy().tolist() == [["Bank 001", "2015Q3", "exit"]]
    assert scored.unscored.empty


def test_a_failure_ends_a_breach():
    table = reports()
    run = ewnn.train(table, event_when="coverage < 3", kinds=["rule"], **KEYS)
    assert run.latest["in_breach"].any()
    assert not set(run.latest["entity"]) & set(table["bank"][table["failed"] == 1])


def test_one_known_side_settles_a_rule():
    table = reports().drop(columns="failed")
    table["cost"] = table["cost"].where(table.index % 3 == 0)
    keys = {"features": ["coverage"], "define": DEFINE, "horizon": 1, "window": 1}
    alone, either = (
        ewnn.describe(table, event_when=rule, **keys).tables["events"]
        for rule in ("coverage < 4", "coverage < 4 or cost > 99")
    )
    assert set(either["entity"]) == set(alone["entity"])
    with pytest.raises(EwnnError, match="2 cannot stand alone"):
        ewnn.describe(table, event_when="coverage < 4 or 2", **keys)


@pytest.mark.parametrize("rule", [False, True])
def test_a_run_is_kept_when_no_bank_is_left_to_warn_of(cli, tmp_path, rule):
    table = reports()
    newest = table["quarter"] == LAST
    table.loc[newest, "equity" if rule else "failed"] = 0 if rule else 1
    if rule:
        table = table[table["bank"].isin(table["bank"][newest])].drop(columns="failed")
    table.assign(ratio=100 * table["equity"] / table["assets"]).to_csv("b.csv", index=False)
    keys = ["data.features=[ratio]", "horizon=1", "window=1", "model=logit", "validation=in_sample"]
    outcome = cli("train", "data.path=b.csv", *keys, *["data.event_when='ratio < 3'"] * rule)
    said = f"No bank is left to be warned of an event in {LAST}" if rule else "No bank is open in"
    assert said in " ".join(outcome.out.split())
    assert len(pd.read_csv(outcome.folder / "latest.csv")) == rule * newest.sum()
    assert said in " ".join(cli("predict", f"run={outcome.folder}").out.split())


@pytest.mark.parametrize("model", ["guided_logit", "fixed_effects_logit"])
def test_a_saved_model_names_no_folder_and_no_bank_unless_it_says_so(tmp_path, model):
    reports().to_csv(path := tmp_path / "reports.csv", index=False)
    ewnn.save(ewnn.train(path, **KEYS | {"model": model}), folder := tmp_path / "run")
    saved = b"".join(file.read_bytes() for file in (folder / "model").iterdir())
    assert tmp_path.name.encode() not in saved
    notes = " ".join(json.loads((folder / "metrics.json").read_bytes())["notes"])
    assert (b"Bank 0" in saved) == ("lists their identifiers" in notes) == ("fixed" in model)
    assert len(ewnn.predict(folder).latest) == len(ewnn.predict(folder / "model", path).latest)


def test_models_of_countries_hold_close_to_their_anchor():
    ridges = [job_of("train", dataset=own).model().ridge for own in ("world", "bis_long")]
    assert ridges == [5000, 4 * 5000]


def test_data_in_which_a_breach_cannot_be_told_are_refused():
    keys = KEYS | {"features": ["coverage"], "event_when": "cost > 2.6"}
    run = ewnn.train(reports(), **keys)
    with pytest.raises(EwnnError, match="data.event_when .* no numeric column 'cost'"):
        ewnn.predict(run, reports().drop(columns="cost"))
