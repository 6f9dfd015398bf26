"""Forecasts over simulated economies, and stress tests, as a user gets them."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ewnn
from ewnn.briefing.brief import Briefing
from ewnn.data.sources import fed
from ewnn.errors import EwnnError
from ewnn.explain.drivers import effects_by_feature, rough_effects
from tests.briefing.known import text_of
from tests.economies import BANKS, MACRO, data_keys, recession

pytestmark = pytest.mark.usefixtures("no_pictures")
KEYS = {"horizon": [1, 4], "window": 2, "evaluation": {"resamples": 100, "eras": [2016]}}
KEYS["validation"] = {"name": "recursive", "test_start": 2013, "refit_every": 12}
LSTM = {"name": "lstm", "guided": True, "hazard": True, "seeds": 2, "epochs": 2, "batch_size": 256}


def trained(model="guided_logit", macro=MACRO, **keys):
    return ewnn.train(BANKS, model=model, **data_keys(macro) | KEYS | keys)


def predicted(run, macro=MACRO, **keys):
    return ewnn.predict(run, BANKS, join={"macro": {"path": macro}}, **keys)


@pytest.fixture(scope="module")
def run():
    return trained()


@pytest.fixture(scope="module")
def network():
    return trained(LSTM)


@pytest.fixture(scope="module")
def fans():
    return trained(
        "quantile_regression", target={"name": "quantiles", "series": "capital", "floor": 6}
    )


def by_entity(table, column):
    return table.set_index("entity")[column].sort_index()


@pytest.mark.parametrize("name", ["run", "network"])
def test_a_saved_model_repeats_exactly_and_follows_the_newest_economy(name, request, tmp_path):
    ewnn.save(run := request.getfixturevalue(name), tmp_path / "run")
    again = predicted(tmp_path / "run").latest
    assert again["probability"].tolist() == run.latest["probability"].tolist()
    worse = MACRO.assign(unemployment=MACRO["unemployment"] + 0.4 * (MACRO.index == 119))
    later = predicted(tmp_path / "run", worse).latest
    assert (by_entity(later, "probability") > by_entity(again, "probability")).all()


@pytest.mark.parametrize("name", ["run", "network"])
def test_explanations_add_up_with_the_economy_s_part(name, request):
    brief = Briefing(request.getfixturevalue(name))
    probability = brief.latest["probability"]
    for table in (brief.drivers.by_feature, brief.drivers.by_lag):
        assert table["economy"].abs().max() > 1e-3
        total = table["base"] + table.iloc[:, 2:].sum(axis=1)
        assert_allclose(total, probability[table.index], atol=1e-6)
    assert_allclose(brief.term_structure.query("ahead == 4")["probability"], probability, atol=1e-6)
    lines = np.arange(5)
    parts = brief.effects(lines, brief.earlier(brief.rows[lines]))
    assert_allclose(parts.sum(axis=1), (probability - brief.changes.before)[lines], atol=1e-6)
    assert_allclose(parts[:, -1], brief.economy_in(brief.changes)[lines], atol=1e-6)


def test_rough_effects_from_a_few_epochs_add_up_and_lie_near_the_exact_ones():
    run = trained(LSTM | {"epochs": 12})
    fit, sample, rows = run.forecaster.fit, run.sample, run.sample.latest()
    given, futures = (
        (fit, sample.windows(rows), run.forecaster.reference),
        fit.futures(sample, rows),
    )
    exact = effects_by_feature(*given, futures=futures)
    rough = rough_effects(*given[:2], np.broadcast_to(given[2], given[1].shape), futures)
    assert fit.sketch().weights.shape[1] == 4
    assert_allclose(rough.sum(axis=1), exact.sum(axis=1), atol=1e-7)
    assert np.abs(rough - exact).sum() < 0.1 * np.abs(exact).sum()


@pytest.mark.parametrize("name", ["run", "network"])
def test_a_worse_scenario_never_lowers_a_probability(name, request):
    run, rng, scenario = request.getfixturevalue(name), np.random.default_rng(0), recession(depth=0)
    before = 0
    for _ in range(3):
        after = by_entity(predicted(run, scenario=scenario).what_if, "probability_if")
        assert (after > before).all()
        scenario = scenario.assign(
            unemployment=scenario["unemployment"] + rng.uniform(0, 0.5, 4),
            house_prices=scenario["house_prices"] * rng.uniform(0.98, 1, 4),
        )
        before = after


def test_a_scenario_of_what_followed_is_the_told_backtest(run):
    told = trained(scenario="actual")
    then = predicted(told, sample={"end": "2017Q1"}, scenario="2016Q4").what_if
    rows = np.flatnonzero(told.sample.period == 4 * 2017)
    expected = told.sample.keys(rows).assign(p=told.forecaster.fit.predict_rows(told.sample, rows))
    assert_allclose(
        by_entity(then, "probability_if"), by_entity(expected, "p")[sorted(then["entity"])]
    )
    line = run.forecaster.credentials.set_index("period").loc[4 * 2017]
    tested = told.predictions[told.sample.at_risk[told.backtest.rows]].query("period == '2017Q1'")
    assert line["told"] == pytest.approx(tested["probability"].sum())
    failures = BANKS[BANKS["quarter"].between("2017Q2", "2018Q1") & (BANKS["failed"] == 1)]
    assert line["actual"] == failures["bank"][failures["bank"].isin(tested["entity"])].nunique()
    assert told.metrics["optimistic"]
    assert told.page.stamp == "OPTIMISTIC"
    assert "scenario=actual" in told.page.warnings[0]
    assert not run.metrics["optimistic"]


def test_the_page_tells_what_a_committee_asks(run):
    result = predicted(run, scenario=recession(depth=3).assign(oil=50.0))
    steps, totals = result.tables["stress_by_period"], result.tables["what_if_totals"]
    table = result.what_if
    assert steps["period"].tolist() == ["2020Q2", "2020Q3", "2020Q4", "2021Q1"]
    for suffix in ("", "_if"):
        probability = table[f"probability{suffix}"]
        assert steps[f"expected{suffix}"].iloc[-1] == pytest.approx(probability.sum())
        assert steps[f"size_at_stake{suffix}"].iloc[-1] == pytest.approx(
            probability @ table["weight"]
        )
    assert totals["new_signals"][1] == (table["signal_if"] & ~table["signal"]).sum() > 0
    front = " ".join([result.page.answer, *result.page.warnings, text_of(result.page.front)])
    for phrase in (
        f"expects {table['probability_if'].sum():.0f} events",
        "no second-round effects",
        "beyond any change that the model learned from: unemployment in 2020Q1 to 2020Q4",
        "does not see these columns: oil",
        "unemployment up 6 to",
        "house_prices down 21% by 2020Q4",
        "Told the economy that followed (scenario=actual)",
    ):
        assert phrase in front
    assert "beyond any" not in " ".join(predicted(run, scenario="2010Q4").page.warnings)


def test_a_what_if_may_come_on_top(run):
    both = predicted(run, scenario=recession(), what_if={"capital": "capital - 1"})
    poorer = BANKS.assign(capital=BANKS["capital"] - (BANKS["quarter"] == "2019Q4"))
    edited = ewnn.predict(run, poorer, join={"macro": {"path": MACRO}}, scenario=recession())
    assert_allclose(*(by_entity(own.what_if, "probability_if") for own in (both, edited)))
    assert_allclose(by_entity(both.what_if, "probability"), by_entity(run.latest, "probability"))
    assert both.page.answer.startswith("Under your scenario, and if capital")


def test_the_band_comes_from_the_economy_and_its_coverage_is_given_by_era(run):
    text = text_of(run.page.blocks)
    assert "simulated paths of the economy" in text
    assert "shared_shock" not in text
    expected, coverage = run.tables["expected_events"].dropna(), run.tables["band_coverage"]
    inside = expected["actual"].between(expected["low"], expected["high"])
    early = expected["period"] < "2016"
    assert coverage["inside"].tolist() == [inside[early].sum(), inside[~early].sum(), inside.sum()]
    assert inside.mean() > 0.8


def test_the_report_says_how_old_the_economy_s_figures_are(run):
    page = predicted(run, MACRO[:-2]).page
    assert "end in 2019Q2. That is 2 quarters before those of the banks" in text_of(page.blocks)
    assert any("2019Q2" in warning for warning in page.warnings)


def test_a_fan_falls_under_a_scenario(fans):
    mild, deep = (predicted(fans, scenario=recession(depth=depth)) for depth in (0.5, 1))
    levels = ["q05_if", "q25_if", "q50_if", "q75_if", "q95_if"]
    first, second = (
        own.what_if.set_index(["entity", "ahead"]).sort_index() for own in (mild, deep)
    )
    assert (second[levels] <= first[levels]).all(axis=None)
    assert (np.diff(second[levels]) >= 0).all()
    # One more point of unemployment takes 2 of capital, of which a tenth comes back each quarter.
    fall = (first["q50_if"] - second["q50_if"]).xs(4, level="ahead").mean()
    assert fall == pytest.approx(2 * 0.25 * (1 + 0.9 + 0.81 + 0.729), rel=0.35)
    steps = deep.tables["stress_by_period"]
    assert steps["below_floor_if"].iloc[-1] > steps["below_floor"].iloc[-1]
    assert "Under your scenario, the median bank's 5% level" in deep.page.answer


@pytest.mark.parametrize("name", ["run", "fans"])
def test_a_sweep_compares_scenarios(name, request, cli, tmp_path):
    BANKS.to_csv("banks.csv", index=False)
    MACRO.to_csv("macro.csv", index=False)
    recession(depth=2).to_csv("deep.csv", index=False)
    ewnn.save(request.getfixturevalue(name), tmp_path / "run")
    data = ("data.path=banks.csv", "data.join.macro.path=macro.csv")
    outcome = cli("predict", "-m", "run=run", *data, "scenario=2010Q4,deep.csv")
    table = pd.read_csv(outcome.folder / "scenarios.csv")
    assert table["scenario"].tolist() == ["Forecast", "2010Q4", "deep.csv"]
    assert "2 scenarios: Under the scenario of deep.csv" in " ".join(outcome.out.split())
    assert "deep.csv" in json.loads((outcome.folder / "1/provenance.json").read_bytes())["files"]


def test_models_without_an_economy_go_on_and_say_what_to_set():
    run = trained("logit")
    assert run.forecaster.feature_set.economy == ()
    assert any("does not learn from data.economy" in note for note in run.notes)
    with pytest.raises(EwnnError, match=r"fitted without an economy.*model=guided_logit"):
        predicted(run, scenario="2007Q4")
    with pytest.raises(EwnnError, match="scenario=actual needs a model that knows the economy"):
        trained("logit", scenario="actual")
    with pytest.raises(EwnnError, match="give the scenario to `ewnn predict"):
        trained(scenario="2007Q4")


def test_a_country_without_an_economy_gets_no_figure_in_a_stress_test():
    banks = BANKS.assign(country=np.where(BANKS["bank"] < "B090", "FI", "SE"))
    join = {"macro": {"path": MACRO.assign(country="FI"), "country": "country"}}
    keys = data_keys(country="country") | KEYS | {"join": join}
    run = ewnn.train(banks, model="guided_logit", **keys)
    table = ewnn.predict(run, banks, join=join, scenario=recession()).what_if
    assert table["probability_if"].isna().tolist() == (table["entity"] >= "B090").tolist()


def walk(heading):
    page = (Path(__file__).parents[2] / "docs/stress-tests.md").read_text("utf-8")
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    blocks = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).replace("\\\n", " ")
    return [shlex.split(line, comments=True)[1:] for line in blocks.splitlines()]


def follow(commands, cli, *faster):
    for command, *keys in commands:
        folder = next((key for key in keys if key.startswith("hydra.run.dir=")), "")
        keys = [key for key in keys if key != folder] + [*faster] * (command == "train")
        yield cli(command, *keys, folder=Path(folder.partition("=")[2]) if folder else None)


@pytest.mark.slow
def test_the_manual_s_walk_from_two_spreadsheets(cli):
    BANKS.to_excel("banks.xlsx", index=False)
    with pd.ExcelWriter("economy.xlsx") as book:
        MACRO.to_excel(book, index=False)
    recession(count=8).to_excel("recession.xlsx", index=False)
    _, *tests = follow(walk("From your own spreadsheets"), cli)
    assert len(tests) == 2
    for outcome in tests:
        assert "Under " in outcome.out
        assert pd.read_csv(outcome.folder / "what_if.csv")["probability_if"].notna().all()


@pytest.mark.slow
def test_the_manual_s_walk_from_the_fed_s_file(cli, real_file):
    for name in ("fdic_financials.parquet", *(file.name for file in fed.FILES)):
        real_file(name)
    faster = ("model=guided_logit", "validation=sequential", "validation.test_start=2022")
    _, adverse, *_ = follow(walk("From the Fed's file to a list of banks"), cli, *faster)
    forecast, scenario = pd.read_csv(adverse.folder / "what_if_totals.csv")["expected"]
    assert scenario > 4 * forecast
    assert "Real GDP growth" in adverse.out
