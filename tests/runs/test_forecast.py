"""Warnings that new data are not what a model was fitted on."""

from dataclasses import replace

import numpy as np
import pytest

import ewnn
from ewnn.runs.run import forecast
from tests.runs.test_what_if import READING, panel

KEYS = {"model": "logit", "validation": "in_sample", "horizon": 1, "window": 1, **READING}
TOTALS = {"sector": {"source": "totals", "define": {"peer": "npl / assets"}}}
ADVICE = "filter afterwards"


def said(run, table):
    return " ".join(ewnn.predict(run, table).warnings)


@pytest.fixture(
    scope="module",
    params=[
        {"define": {"peer": "npl - others_median(npl)"}},
        {"define": {"peer": "past_percentile(npl)"}},
        {"join": TOTALS},
    ],
)
def run(request):
    return ewnn.train(panel(), features=["npl", "peer"], **request.param, **KEYS)


def test_fewer_or_other_entities_are_warned_of(run, tmp_path):
    table = panel()
    ewnn.save(run, saved := tmp_path / "run")
    few = said(saved, table[table["bank"] < "b2"])
    assert "(peer) are worked out over 11 banks here and 39 in the fit" in few
    assert ADVICE in few
    assert "with 0 in common" in said(saved, table.assign(bank="new " + table["bank"]))
    assert ADVICE in said(saved, table[(table["year"] < 2019) | (table["bank"] < "b2")])


def test_the_same_entities_pass_in_any_span(run):
    table = panel()
    for rows in (table["year"] > 2010, table["year"] < 2010, table["bank"] != "b7"):
        assert ADVICE not in said(run, table[rows])


def test_a_model_of_an_earlier_release_goes_by_the_number_of_entities(run):
    old, table = replace(run.forecaster, peers=None), panel()
    few = ewnn.predict(run, table[table["bank"] < "b2"]).sample.raw
    assert "12 banks here and 40 in the fit" in " ".join(forecast(old, few).warnings)
    assert ADVICE not in " ".join(forecast(old, run.sample.raw).warnings)


def test_features_of_each_entity_alone_need_no_others():
    run = ewnn.train(panel(), features=["npl"], **KEYS)
    assert ADVICE not in said(run, panel().query("bank == 'b1'"))


def test_a_series_that_only_the_fit_or_only_the_data_have_is_warned_of():
    run = ewnn.train(panel(), features=["npl", "staff"], sample={"missing": "allow"}, **KEYS)
    whole = run.sample.raw
    lacking = replace(whole, series={**whole.series, "staff": np.nan * whole.series["staff"]})
    assert "fitted on 'staff'" in " ".join(forecast(run.forecaster, lacking).warnings)
    assert "fitted" not in " ".join(forecast(run.forecaster, whole).warnings)
    without = replace(run.forecaster, training=run.forecaster.training * [1, np.nan])
    assert "fitted without 'staff'" in " ".join(forecast(without, whole).warnings)
