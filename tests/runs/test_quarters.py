"""What `predict` says of the time since the list before, and since the fit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import ewnn
from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.monitoring import advice
from ewnn.explain.shapley import Design
from ewnn.explain.small_chances import by_few_orders
from ewnn.runs import outlook
from ewnn.runs import run as runs
from tests.briefing.known import text_of
from tests.runs.test_watch_list import KEYS, LAST, QUARTERS, by_bank, reports

TABLE, FITTED = reports(400), "2012Q4"


def until(quarter):
    return TABLE[TABLE["quarter"] <= quarter]


@pytest.fixture(scope="module")
def run():
    return ewnn.train(until(FITTED), **KEYS)


@pytest.fixture(scope="module")
def scored(run):
    return ewnn.predict(run, TABLE)


def test_the_status_is_what_two_successive_lists_give(run, scored):
    now, before = scored.latest.set_index("entity"), ewnn.predict(run, until("2015Q3")).latest
    before = before.set_index("entity").reindex(now.index)
    assert_allclose(now["previous_probability"], before["probability"])
    words = {(1, 0): "new", (1, 1): "stays", (0, 1): "left", (0, 0): "quiet"}
    assert now["status"].tolist() == [
        *map(words.get, zip(now["signal"], before["signal"], strict=True))
    ]
    assert set(now["status"]) == set(words.values())
    new, failed = (
        (now["status"] == "new").sum(),
        TABLE.query(f"quarter == '{LAST}'")["failed"].sum(),
    )
    text = text_of(scored.page.summary)
    assert f"Since last quarter: {new} new on the list" in text
    assert f"{failed} failures." in text


def test_every_move_has_a_reason_that_points_its_way(scored):
    moves = scored.tables["moves"].set_index("entity")
    assert set(moves.index) >= set(scored.latest.query("status != 'quiet'")["entity"])
    effect = moves["reason"].str.extract(r"\(([-+][\d.]+)\)")[0].astype(float)
    assert (effect * moves["change"] >= 0)[moves["change"].abs() > 0.005].all()
    parts = (
        moves["reason"].str.extractall(r"\(([-+][\d.]+)\)")[0].astype(float).groupby("entity").sum()
    )
    assert_allclose(parts, 100 * moves["change"][parts.index], atol=0.0501)
    bank = moves["change"].idxmax()
    name, then, now = re.match(r"(\w+) from (\S+) to (\S+)", moves["reason"][bank]).groups()
    inputs = scored.sample.panel.to_frame().query(f"entity == '{bank}'")[name]
    assert_allclose([float(then), float(now)], inputs[-2:], atol=0.05)


def test_all_that_signal_have_drivers_and_all_contributions_add_up(run, monkeypatch):
    monkeypatch.setattr(outlook, "HEAD", 3)
    scored = ewnn.predict(run, TABLE)
    assert set(scored.tables["drivers"]["entity"]) >= set(scored.latest.query("signal")["entity"])
    brief = Briefing(scored)
    table = brief.drivers.by_feature
    assert len(brief.listed) < len(table) == len(brief.latest)
    assert_allclose(table["base"] + brief.drivers.effects.sum(axis=1), brief.latest["probability"])
    change = brief.latest["probability"] - brief.latest["previous_probability"]
    assert_allclose(brief.changes.effects.sum(axis=1), change, atol=1e-12)


def test_few_orders_come_close_to_exact_shapley_values():
    terms, exact = np.random.default_rng(0).normal(0, 0.5, (10, 50)), Design.exact(10)

    def game(members):
        return 1 / (1 + np.exp(7 - members @ terms))

    truth = exact.shapley(game(exact.members))[0].T
    error = np.abs(by_few_orders(game, 10) - truth).max(axis=1)
    assert (error < 0.03 * np.abs(truth).max(axis=1)).all()


def test_the_list_can_be_ranked_by_what_is_at_stake(scored):
    assets = TABLE.groupby("bank")["assets"].last()
    stake = (by_bank(scored.latest) * assets).dropna().sort_values(ascending=False)
    assert scored.latest.sort_values("rank_at_stake")["entity"].tolist() == stake.index.tolist()


def test_inputs_are_placed_among_peers(run, scored):
    table = TABLE.assign(region=np.where(TABLE["bank"] < "Bank 100", "north", "south"))
    by_size, by_region = Briefing(scored), Briefing(ewnn.predict(run, table, peers="region"))
    assert set(by_region.peers) == {"north", "south"}
    large = by_size.latest["weight"] >= 1000
    assert not set(by_size.peers[large]) & set(by_size.peers[~large])
    for brief in (by_size, by_region):
        own = brief.values[brief.peers == brief.peers[7], 0]
        assert brief.places[7, 0] == pytest.approx(
            (own < brief.values[7, 0]).sum() / (len(own) - 1)
        )


@pytest.mark.parametrize(("quarter", "steps"), [("2013Q2", 4), ("2015Q2", 2)])
def test_a_list_since_the_fit_is_scored_on_the_steps_observed(run, scored, quarter, steps):
    then = ewnn.predict(run, until(quarter))
    probability, at = by_bank(then.latest), QUARTERS.get_loc(quarter)
    failed = TABLE[TABLE["quarter"].isin(QUARTERS[at + 1 : at + 1 + steps])].query("failed == 1")
    came = probability.index.isin(failed["bank"])
    line = scored.monitoring.set_index("period").loc[quarter]
    assert (line["rows"], line["actual"], line["steps"]) == (len(came), came.sum(), steps)
    curves = then.tables["term_structure"].query(f"ahead == {steps}")
    assert line["expected"] == pytest.approx(curves["probability"].sum())
    assert line["auc"] == pytest.approx(roc_auc_score(came, probability))
    assert line["warned"] == (by_bank(then.latest, "signal") & came).sum()


def test_rows_that_the_model_learned_from_never_count(run, scored):
    assert scored.monitoring["period"].tolist() == [q for q in QUARTERS if FITTED <= q < LAST]
    assert scored.predictions.dropna(subset="label")["period"].min() == FITTED
    assert ewnn.predict(run, until(FITTED)).monitoring.empty
    hindsight = ewnn.train(TABLE, sample={"end": FITTED}, **KEYS)  # its labels reach a year on
    assert ewnn.predict(hindsight, TABLE).monitoring["period"].min() == "2013Q4"


def test_data_without_events_are_not_taken_for_calm(run):
    assert ewnn.predict(run, TABLE.drop(columns="failed")).monitoring.empty


def test_the_stability_index_by_hand(run, scored):
    rows = run.sample.panel.to_frame().merge(
        until(FITTED), left_on=["entity", "period"], right_on=["bank", "quarter"]
    )
    learned = rows.query(f"failed == 0 and period < '{FITTED}'")["coverage"]
    edges = [-np.inf, *learned.quantile(np.arange(1, 10) / 10), np.inf]
    newest = scored.sample.values[scored.sample.position[scored.sample.latest()], 0]
    now = np.histogram(newest, edges)[0] / len(newest)
    psi = scored.drift.set_index("feature")["psi"]["coverage"]
    assert psi == pytest.approx(((now - 0.1) * np.log(now / 0.1)).sum(), rel=0.05)


def test_the_advice_follows_the_record(run):
    year = until("2013Q4")
    assert advice(ewnn.predict(run, until(FITTED))).startswith("No refit")
    assert advice(ewnn.predict(run, year)).startswith("No refit is needed:")
    calm = year.assign(failed=year["failed"] * (year["quarter"] <= FITTED))
    assert "far too high" in advice(ewnn.predict(run, calm))
    struck = year["failed"] | (year["quarter"] == "2013Q4") & (year.index % 2 == 0)
    assert "too low; it ranks worse" in advice(ewnn.predict(run, year.assign(failed=struck * 1)))
    thin = year.assign(income=year["income"] * np.where(year["quarter"] > FITTED, 0.2, 1))
    assert advice(ewnn.predict(run, thin)) == "Refit the model: its inputs have shifted (roa)."
    old = runs.forecast(replace(run.forecaster, profile=None), run.sample.raw)
    assert old.drift["psi"].isna().all()


def test_of_a_large_panel_only_what_the_page_needs_is_scored(run, scored, monkeypatch):
    monkeypatch.setattr(runs, "_FEW_ROWS", 1000)
    short, whole = (ewnn.predict(run, TABLE, sample={"start": own}) for own in (None, "2008Q1"))
    assert (short.predictions["period"].min(), len(whole.predictions)) == ("2010Q4", len(TABLE))
    pd.testing.assert_frame_equal(short.latest, scored.latest)
    pd.testing.assert_frame_equal(short.monitoring, scored.monitoring)
