"""A what-if must equal an ordinary prediction from a file whose newest figures were edited."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ewnn
from ewnn.errors import EwnnError
from tests.briefing.known import text_of

LAST = 2019
READING = {"entity": "bank", "time": "year", "event": "failed"}
MACRO = pd.DataFrame({"year": range(1998, LAST + 1), "rate": np.cos(np.arange(22.0))})
JOIN = {
    "macro": {"path": MACRO, "features": ["rate"]},
    "sector": {"source": "totals", "define": {"sector_npl": "100 * npl / assets"}},
}


def panel():
    """The bank b0 is a year behind with its reports."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([[f"b{n}" for n in range(40)], range(2000, LAST + 1)])
    table = index.to_frame(index=False, name=["bank", "year"])
    table["assets"] = rng.uniform(90, 110, len(table))
    table["npl"] = table["assets"] * rng.uniform(0, 0.08, len(table))
    table["bad loans, other"], table["staff"] = rng.uniform(1, 2, (2, len(table)))
    risk = (table["npl"] / table["assets"]).groupby(table["bank"]).shift(2)
    table["failed"] = (rng.random(len(table)) < 30 * risk**2).astype(int)
    return table.drop(index=LAST - 2000)


def newest(table):
    return table["year"] == table.groupby("bank")["year"].transform("max")


@pytest.fixture(scope="module")
def run():
    define = {
        "npl_ratio": {"formula": "100 * npl / assets", "label": "Bad loans"},
        "npl_change": "diff(npl_ratio)",
        "npl_gap": "npl_ratio - others_median(npl_ratio)",
        "other": "log(`bad loans, other`)",
    }
    features = [*define, "rate", "sector_npl"]
    keys = {"model": "logit", "validation": "in_sample", "horizon": 1, "window": 1, "lag": 1}
    return ewnn.train(
        panel(), features=features, define=define, join=JOIN, fill=1, **keys, **READING
    )


def predicted(run, table=None, join=JOIN, **keys):
    return ewnn.predict(run, panel() if table is None else table, join=join, **keys)


def by_bank(table, column):
    return table.set_index("entity")[column].sort_index()


def test_features_and_totals_move_together_and_formulas_read_the_reported_figures(run):
    result = predicted(run, what_if={"npl": "npl + 0.02 * assets", "assets": "0.9 * assets"})
    edited = panel()
    still_open = newest(edited) & edited["bank"].isin(result.latest["entity"])
    edited.loc[still_open, "npl"] += 0.02 * edited["assets"]
    edited.loc[still_open, "assets"] *= 0.9
    expected, table = predicted(run, edited).latest, result.what_if
    assert_allclose(by_bank(table, "probability_if"), by_bank(expected, "probability"))
    assert_allclose(by_bank(table, "probability"), by_bank(run.latest, "probability"))
    assert by_bank(table, "signal_if").tolist() == by_bank(expected, "signal").tolist()
    assert_allclose(table["change"], table["probability_if"] - table["probability"])
    assert table["change"].mean() > 0
    assert table["signal_if"].sum() > table["signal"].sum()
    moved = result.tables["what_if_inputs"]["feature"]
    assert moved.tolist() == ["npl_ratio", "npl_change", "npl_gap", "sector_npl"]
    pd.testing.assert_frame_equal(result.latest, predicted(run).latest)


def test_a_later_formula_does_not_read_a_series_that_is_already_replaced(run):
    changes = {"assets": "0.9 * assets", "npl": "npl + 0.02 * assets"}
    one, other = (predicted(run, what_if=dict(own)) for own in (changes, reversed(changes.items())))
    pd.testing.assert_frame_equal(one.what_if, other.what_if)


def test_a_what_if_can_be_confined_to_named_entities():
    keys = {"model": "logit", "validation": "in_sample", "horizon": 1, "window": 1}
    run = ewnn.train(panel(), features=["npl"], **keys, **READING)
    result = ewnn.predict(run, panel(), what_if={"npl": 7, "entities": ["b0", "B12"]})
    assert set(result.what_if.query("change != 0")["entity"]) == {"b0", "b12"}
    assert len(result.what_if) == len(run.latest)
    assert "npl = 7 for b" in result.page.answer
    with pytest.raises(EwnnError, match="no single bank is called 'b122'. Did you mean"):
        ewnn.predict(run, panel(), what_if={"npl": 7, "entities": "b122"})


def test_the_rule_is_judged_on_the_changed_figures():
    keys = {"model": "guided_logit", "validation": "in_sample", "horizon": [1, 2], "window": 1}
    table = panel().drop(columns="failed")
    run = ewnn.train(table, features=["npl"], event_when="npl > 6.5", **keys)
    result = ewnn.predict(run, table, what_if={"npl": "npl + 2"})
    npl = table[newest(table)].set_index("bank")["npl"].sort_index()
    assert by_bank(result.what_if, "in_breach").tolist() == (npl > 6.5).tolist()
    assert by_bank(result.what_if, "in_breach_if").tolist() == (npl > 4.5).tolist()
    before, after = result.tables["what_if_totals"].itertuples()
    assert (before.in_breach, after.in_breach) == ((npl > 6.5).sum(), (npl > 4.5).sum())
    everyone = ewnn.predict(run, table, what_if={"npl": 7}).tables["what_if_totals"].iloc[1]
    assert everyone["signals"] == 0
    assert everyone["expected"] == everyone["low"] == everyone["high"] == (npl <= 6.5).sum()


def test_a_joined_series_may_be_set_to_a_number(run):
    table = predicted(run, what_if={"rate": -0.5}).what_if
    macro = MACRO.assign(rate=MACRO["rate"].mask(MACRO["year"] >= LAST - 1, -0.5))
    expected = predicted(run, join=JOIN | {"macro": {"path": macro, "features": ["rate"]}}).latest
    assert_allclose(by_bank(table, "probability_if"), by_bank(expected, "probability"))
    assert (table["change"] != 0).all()


def test_a_value_that_stands_in_for_a_missing_one_is_replaced(run):
    name, table = "bad loans, other", panel()
    table.loc[newest(table) & (table["bank"] == "b1"), name] = np.nan
    result = predicted(run, table, what_if={name: f"1.1 * `{name}`"})
    expected = predicted(run, table.assign(**{name: 1.1 * table[name]})).latest
    assert_allclose(by_bank(result.what_if, "probability_if"), by_bank(expected, "probability"))


@pytest.mark.parametrize(
    ("what_if", "warning"),
    [
        ({"npl": "npl + assets"}, "range seen in training: Bad loans (38 banks)"),
        ({"npl": "1 * npl"}, "changes none of the model's inputs"),
        ({"npl": "log(npl - 4)"}, "stays as reported"),
    ],
)
def test_doubtful_what_ifs_are_warned_of(run, what_if, warning):
    assert warning in " ".join(predicted(run, what_if=what_if).warnings)


def test_a_mild_what_if_has_no_caution(run):
    assert predicted(run, what_if={"rate": "0.5 * rate"}).scenario.cautions == []


def test_an_undefined_input_gives_no_probability():
    keys = {"model": "logit", "validation": "in_sample", "horizon": 1, "window": 1}
    run = ewnn.train(panel(), features=["npl / assets"], **keys, **READING)
    result = ewnn.predict(run, panel(), what_if={"assets": "assets * (assets > 100)"})
    still_open = newest(panel()) & panel()["bank"].isin(result.latest["entity"])
    lost = (panel()["assets"][still_open] <= 100).sum()
    assert result.what_if[["probability_if", "signal_if"]].isna().sum().tolist() == [lost] * 2
    assert f"undefined for {lost} banks" in " ".join(result.page.warnings)
    with pytest.raises(EwnnError, match="leaves no bank with every input"):
        ewnn.predict(run, panel(), what_if={"assets": 0})


@pytest.mark.parametrize(
    ("what_if", "message"),
    [
        ({"asets": 1}, "what_if.asets: the data have no series 'asets'. Did you mean 'assets'"),
        ({"staff": "2 * staff"}, "what_if.staff: no feature of the model uses staff"),
        ({"npl_change": 1}, "is a feature. Replace a series that it is built on: assets, npl"),
        ({"npl": "npl + asets"}, "what_if.npl.*no numeric column 'asets'"),
        ({"npl": "npl / 0"}, "gives no value for any bank"),
        ({"npl": 1, "NPL": 2}, "replaces npl twice"),
        ({"npl": None}, "must be a formula or a number"),
        ("npl=1", "maps series to formulas"),
    ],
)
def test_what_cannot_be_replaced_is_refused_by_name(run, what_if, message):
    with pytest.raises(EwnnError, match=message):
        predicted(run, what_if=what_if)


@pytest.fixture(scope="module")
def banks(tmp_path_factory):
    keys = {"dataset": "demo_banks", "model": "guided_logit", "validation": "sequential"}
    ewnn.save(ewnn.train(banks=150, **keys), folder := tmp_path_factory.mktemp("banks") / "run")
    return folder


def test_the_command_gives_expected_failures_and_assets_at_stake(cli, banks):
    formula = "NCLNLS + 0.05 * ASSET"
    outcome = cli("predict", f"run={banks}", f"what_if.NCLNLS={formula}", "report.console=short")
    table = pd.read_csv(outcome.folder / "what_if.csv")
    assert list(table)[:6] == [
        "entity",
        "period",
        "probability",
        "probability_if",
        "signal",
        "signal_if",
    ]
    assert (table["probability_if"] >= table["probability"]).all()  # the fit is monotone
    before, after = pd.read_csv(outcome.folder / "what_if_totals.csv").itertuples()
    assert after.new_signals == (table["signal_if"] > table["signal"]).sum() > 0
    usual = pd.read_csv(banks / "expected_events.csv").iloc[-1]
    assert_allclose(
        [before.expected, before.size_at_stake], usual[["expected", "size_at_stake"]].tolist()
    )
    assert after.expected > before.expected
    assert after.size_at_stake > before.size_at_stake
    assert len(outcome.out.splitlines()) <= 35
    report = (outcome.folder / "report.html").read_text("utf-8")
    words = "If noncurrent loans were higher by 5% of total assets"
    assert formula in report
    for text in (" ".join(outcome.out.split()), report):
        for phrase in (words, "not a causal stress test", "SIMULATED DATA", "newly signal"):
            assert phrase in text
    assert words in json.loads((outcome.folder / "provenance.json").read_bytes())["answer"]


def test_tier_1_capital_follows_equity_unless_it_is_set_too(banks):
    loss = {"EQ": "EQ - 0.03 * ASSET"}
    alone = ewnn.predict(banks, what_if=loss)
    both = ewnn.predict(banks, what_if=loss | {"RBCT1J": "RBCT1J - 0.03 * ASSET"})
    held = ewnn.predict(banks, what_if=loss | {"RBCT1J": "RBCT1J"})
    pd.testing.assert_frame_equal(alone.what_if, both.what_if)
    assert "tier1" in alone.tables["what_if_inputs"]["feature"].tolist()
    assert "tier1" not in held.tables["what_if_inputs"]["feature"].tolist()
    assert "Tier 1 capital (RBCT1J) moves by as much as" in text_of(alone.page.summary)


def test_a_sweep_compares_the_scenarios(cli, banks):
    formulas = [f"NCLNLS + {share} * ASSET" for share in (0.01, 0.9)]
    outcome = cli("predict", "-m", f"run={banks}", f"what_if.NCLNLS={','.join(formulas)}")
    table = pd.read_csv(outcome.folder / "scenarios.csv")
    assert table["scenario"].tolist() == ["As reported", *(f"NCLNLS = {own}" for own in formulas)]
    assert (table["expected"].diff()[1:] > 0).all()
    every = pd.read_csv(outcome.folder / "scenario_probabilities.csv")
    means = every.groupby("scenario")["probability_if"].mean()
    assert_allclose(means, table["mean_probability"][1:])
    assert "SIMULATED DATA" in outcome.out
    words = "2 scenarios: If noncurrent loans were higher by 90% of total assets"
    assert words in " ".join(outcome.out.split())
