"""New data that are not what a model was fitted on stop `predict`, and a crisis does not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ewnn
from ewnn.errors import EwnnError
from ewnn.runs.run import forecast
from tests.runs.test_what_if import READING, panel

KEYS = {"model": "logit", "validation": "in_sample", "horizon": 1, "window": 1, **READING}
TOTALS = {"sector": {"source": "totals", "define": {"peer": "npl / assets"}}}
ADVICE = "filter afterwards"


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


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (lambda table: table[table["bank"] < "b2"], "2019 has 11 banks, and the fit had 39"),
        (lambda table: table[table["bank"] != "b7"], "2019 has 38 banks, and the fit had 39"),
        (lambda table: table.assign(bank="new " + table["bank"]), "the fit had 39 others"),
        (  # no period is shared, so only the numbers can tell
            lambda table: table.query("bank < 'b2' and year == 2000").assign(year=2021, failed=0),
            "2021 has 12 banks, and the fit had 39 in 2019",
        ),
    ],
)
def test_fewer_or_other_entities_are_refused(run, changed, cause):
    table = changed(panel())
    with pytest.raises(EwnnError, match=f"peer.*{cause}.*{ADVICE}"):
        ewnn.predict(run, table)


def test_three_of_six_are_refused_unless_they_are_meant_to_be_their_own_peers(tmp_path):
    six = panel().query("bank in ['b1', 'b2', 'b3', 'b4', 'b5', 'b6']")
    run = ewnn.train(six, features=["npl", "npl - others_median(npl)"], **KEYS)
    ewnn.save(run, tmp_path)
    three = six.query("bank < 'b4'")
    with pytest.raises(EwnnError, match="population=own"):
        ewnn.predict(tmp_path, three)
    assert len(ewnn.predict(tmp_path, three, population="own").latest) == 3


def test_the_same_entities_get_the_same_probabilities_in_any_span(run):
    table, key = panel(), ["entity", "period"]
    whole = ewnn.predict(run, table).predictions.set_index(key)["probability"]
    early = ewnn.predict(run, table[table["year"] < 2010]).predictions.set_index(key)
    pd.testing.assert_series_equal(early["probability"], whole[early.index])
    later = table[table["year"] == 2018].assign(year=2020).iloc[2:]  # two have merged since
    assert set(ewnn.predict(run, pd.concat([table, later])).latest["period"]) == {"2019", "2020"}


def test_a_model_of_the_first_releases_goes_by_the_number_of_entities(run):
    old, table = replace(run.forecaster, population=None), panel()
    few = ewnn.predict(run, table[table["bank"] < "b2"], population="own").sample.raw
    with pytest.raises(EwnnError, match="there are 12 banks, and the fit had 40"):
        forecast(old, few)
    assert len(forecast(old, run.sample.raw).latest) == len(run.latest)


@pytest.fixture(scope="module")
def plain():
    table = panel().assign(ratio=lambda own: 100 * own["npl"] / own["assets"])
    keys = {"features": ["ratio", "staff", "assets"], "sample": {"missing": "allow"}}
    return ewnn.train(table, **keys, **KEYS), table


def test_features_of_each_entity_alone_need_no_others(plain):
    run, table = plain
    alone, among = ewnn.predict(run, table.query("bank == 'b1'")).latest, run.latest
    assert alone["probability"][0] == pytest.approx(among.set_index("entity")["probability"]["b1"])


def test_a_feature_that_the_data_have_lost_is_refused_and_a_new_one_is_warned_of(plain):
    run, whole = plain[0], plain[0].sample.raw
    lacking = replace(whole, series={**whole.series, "staff": np.nan * whole.series["staff"]})
    with pytest.raises(EwnnError, match="needs 'staff', which no bank has as of 2019"):
        forecast(run.forecaster, lacking)
    assert "fitted" not in " ".join(forecast(run.forecaster, whole).warnings)
    without = replace(run.forecaster, training=run.forecaster.training * [1, np.nan, 1])
    assert "fitted without 'staff'" in " ".join(forecast(without, whole).warnings)


def with_next_year(table, **factors):
    added = table[table["year"] == 2019].assign(year=2020, failed=0)
    return pd.concat(
        [table, added.assign(**{name: added[name] * factors[name] for name in factors})]
    )


@pytest.mark.parametrize("factor", [0.01, 100, 1000])
@pytest.mark.parametrize("banks", [6, 40])
def test_a_column_in_other_units_is_refused(plain, factor, banks):
    run, table = plain
    table = table[table["bank"].str[1:].astype(int).between(1, banks)]
    with pytest.raises(EwnnError, match="scale of 'ratio' is not the one"):
        ewnn.predict(run, table.assign(ratio=factor * table["ratio"]))
    with pytest.raises(EwnnError, match=r"scale of 'ratio' .* in the figures of 2020"):
        ewnn.predict(run, with_next_year(table, ratio=factor))
    with pytest.raises(EwnnError, match="include a period that the fit saw"):
        ewnn.predict(run, with_next_year(table, ratio=factor).query("year == 2020"))


def test_one_row_in_fractions_is_refused_if_all_its_figures_are(plain):
    run, table = plain
    one = with_next_year(table.query("bank == 'b1'"), ratio=0.01, staff=0.01, assets=0.01)
    with pytest.raises(EwnnError, match="in the figures of 2020"):
        ewnn.predict(run, one)


def test_a_model_of_an_earlier_release_goes_by_its_median(plain):
    run, whole = plain[0], plain[0].sample.raw
    old = replace(run.forecaster, profile=None)
    assert len(forecast(old, whole).latest) == len(run.latest)
    with pytest.raises(EwnnError, match="scale of 'ratio'"):
        forecast(old, replace(whole, series={**whole.series, "ratio": whole.series["ratio"] / 100}))


def test_a_crisis_is_scored(plain):
    run, table = plain
    crisis = with_next_year(table, ratio=10, assets=0.5)
    deeper = crisis[crisis["year"] == 2020].assign(year=2021, ratio=lambda own: 10 * own["ratio"])
    assert ewnn.predict(run, pd.concat([crisis, deeper])).latest["signal"].mean() > 0.9
    collapse = with_next_year(table.query("bank == 'b1'"), ratio=100)
    assert ewnn.predict(run, collapse).latest["signal"].all()
