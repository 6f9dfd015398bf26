"""The briefing by country, on the simulated panel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import percentileofscore

from ewnn.briefing.pages.run import report_page
from ewnn.data.features import FeatureSet
from ewnn.data.sample import build_sample
from ewnn.data.sources import demo
from ewnn.evaluation.evaluator import event_record
from ewnn.report.blocks import Facts
from ewnn.report.figures import figure_of
from ewnn.report.html import Reporting, write_report
from ewnn.runs.run import run_model
from ewnn.validation import EntityKFold, Recursive
from tests.briefing.known import text_of
from tests.quick import named

DEFINE = {
    "credit": {"formula": "growth(tloans / gdp, 3)", "sign": 1},
    "balance": {"formula": "100 * ca / gdp", "sign": -1},
    "boom": "above(past_percentile(credit), 80)",
}
REAL_TIME = Recursive(test_start=1990, refit_every=10)


def run_on(raw, rules=("boom",), validation=REAL_TIME):
    features = FeatureSet.declared(["credit", "balance"], define=DEFINE, rules=rules)
    sample = build_sample(raw, features, horizon=[1, 3], window=1, missing=True)
    return run_model(sample, named("guided_logit"), validation).with_page(report_page)


@pytest.fixture(scope="module")
def run():
    """SIM01's balance stands still, SIM02 loses its credit, and SIM03 has no year before.

    The first of two blanks keeps the value before it.
    """
    raw = demo.load()
    series = {name: grid.copy() for name, grid in raw.series.items()}
    series["ca"][0, -2:] = 0
    series["tloans"][1, -2:] = np.nan
    series["gdp"][2, -3:-1] = np.nan
    return run_on(replace(raw, series=series))


def test_the_change_is_split_among_the_inputs_that_moved(run):
    now, sample = run.tables["changes"].set_index("entity"), run.sample
    effects = now.filter(like="by_").rename(columns=lambda name: name.removeprefix("by_"))
    earlier = np.flatnonzero(sample.period == 2019)
    before = pd.Series(
        run.forecaster.fit.predict_rows(sample, earlier), sample.keys(earlier)["entity"]
    )
    assert_allclose(now["change"], now["probability"] - before.reindex(now.index))
    assert_allclose(effects.sum(axis=1, min_count=1), now["change"], atol=1e-12)
    assert abs(effects.loc["SIM01", "balance"]) < 1e-12 < abs(effects.loc["SIM01", "credit"])
    gaps = now["change_from_gaps"].dropna()
    assert gaps[gaps != 0].to_dict() == {"SIM02": effects.loc["SIM02", "credit"]}
    assert now.index[now["change"].isna()].tolist() == ["SIM03"]


def test_the_heat_map_ranks_from_the_safe_end_among_earlier_years(run):
    cells = run.tables["percentiles"].set_index(["entity", "indicator"])
    balance = run.sample.panel.series["balance"]
    past = balance[:, :-1][np.isfinite(balance[:, :-1])]
    expected = 1 - percentileofscore(past, balance[4, -1], kind="mean") / 100
    assert_allclose(cells.loc[("SIM05", "balance"), "percentile"], expected)
    assert np.isnan(cells.loc[("SIM02", "credit"), "percentile"])


def test_each_event_is_listed_with_its_first_warning(run):
    crises, record = run.tables["warnings"], event_record(run.backtest.predictions)
    assert len(crises) == len(run.sample.panel.events) > len(record) > record["caught"].sum() > 0
    both = record.merge(crises, on=["entity", "start"])
    assert len(both) == len(record) == crises["warned"].count()
    assert both["warned"].tolist() == both["caught"].tolist()
    assert_allclose(both["start"].astype(int) - both["first_warning"].astype(float), both["lead"])


def test_a_rule_is_judged_on_the_test_rows(run):
    rows = run.predictions.dropna(subset="label").merge(run.sample.panel.to_frame())
    shares = rows.groupby("boom")["label"].agg(["size", "mean"])
    record = run.tables["rules"].iloc[0]
    assert_allclose(
        [record["rows_outside"], record["followed_outside"]], shares.loc[0].astype(float)
    )
    assert_allclose([record["rows_inside"], record["followed_inside"]], shares.loc[1].astype(float))
    assert record["followed_inside"] > record["followed_outside"]


def test_the_page_says_what_is_missing(run, tmp_path):
    write_report(run.page, tmp_path, Reporting(figures=[]))
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "to missing" in html
    assert "for lack of an input: SIM02." in html
    assert "could not have been given at the time" not in html
    assert "SIM02*" in html


def test_warnings_stand_beside_their_false_alarms(run):
    counts = run.metrics["confusion"]
    rate = counts["fp"] / (counts["fp"] + counts["tn"])
    facts = [block.items for block in run.page.blocks if isinstance(block, Facts)]
    assert facts[0]["Signals"].endswith(f"tranquil rows ({rate:.0%})")


def test_many_countries_all_get_a_heat_map_and_cross_validation_is_marked():
    page = run_on(demo.load(60), validation=EntityKFold(2)).page
    charts = [chart for chart in page.charts if chart.file.startswith("heat_map")]
    assert [chart.file for chart in charts] == ["heat_map", "heat_map_from_51"]
    assert len(figure_of(charts[1]).axes[0].get_xticklabels()) == 10
    assert "could not have been given at the time" in text_of(page.blocks)


def test_without_rules_there_is_no_briefing():
    assert not {"changes", "warnings", "rules"} & run_on(demo.load(), rules=()).tables.keys()
