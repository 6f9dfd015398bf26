"""data=world and the guided presets, on the publishers' files."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ewnn.data.sources import world
from ewnn.jobs.job import job_of


@pytest.fixture(autouse=True)
def published(real_file):
    for file in (*world.FILES, *world.OPTIONAL_FILES):
        real_file((file.on_disk() or file).name)


def test_every_bis_country_is_scored_and_a_saved_model_scores_them_again(cli):
    trained = cli("train", "data=world")
    metrics = json.loads((trained.folder / "metrics.json").read_bytes())
    assert (metrics["model"], metrics["validation"]) == ("guided_logit", "recursive")
    assert metrics["auc"] > metrics["baselines"]["bank_credit_change"]["auc"] > 0.65
    assert "red_zone" in metrics["baselines"]
    latest = pd.read_csv(trained.folder / "latest.csv")
    assert (len(latest), latest["period"].nunique()) == (43, 1)
    assert latest["name"][0] in trained.out
    assert latest["name"].tolist().index("Norway") > 10  # its ratio rose, but its real credit fell
    warnings = pd.read_csv(trained.folder / "warnings.csv").set_index(["entity", "start"])
    assert warnings.loc[("ESP", 2008), ["warned", "household_red_zone"]].all()

    predicted = cli("predict", f"run={trained.folder}")
    for file in ("latest.csv", "changes.csv"):
        before, after = (pd.read_csv(done.folder / file) for done in (trained, predicted))
        pd.testing.assert_frame_equal(before, after)


def test_added_countries_have_a_record_of_their_own(cli):
    keys = ("data.countries=all", "validation.refit_every=12")
    trained = cli("train", "data=world", *keys)
    cohorts = json.loads((trained.folder / "metrics.json").read_bytes())["cohorts"]
    assert cohorts["BIS countries"]["positives"] == 92
    assert "no skill" in cohorts["Added countries"]["verdict"]
    changes = pd.read_csv(trained.folder / "changes.csv").set_index("entity")
    assert changes.loc[["UKR", "FIN"], "cohort"].tolist() == ["Added countries", "BIS countries"]
    warnings = pd.read_csv(trained.folder / "warnings.csv")
    assert warnings.query("entity == 'UKR'")["start"].tolist() == [2014, 2008, 1998]
    assert "NAM" in set(changes.index) - set(warnings["entity"])  # it never had a crisis


@pytest.mark.parametrize("model", ["lstm", "logit"])
@pytest.mark.usefixtures("no_pictures")
def test_any_model_scores_every_country_without_the_newest_list(cli, model):
    keys = ["data.crises=laeven_valencia_2020", "validation.refit_every=40", "preset.epochs=1"]
    trained = cli("train", "data=world", f"model={model}", *keys)
    latest = pd.read_csv(trained.folder / "latest.csv")
    assert latest["period"].tolist() == [2025] * 43
    assert latest["probability"].between(0, 1).all()
    scored = pd.read_csv(trained.folder / "predictions.csv").dropna(subset="label")
    assert scored["period"].max() == 2014
    assert "hindsight" in (trained.folder / "report.html").read_text("utf-8")


def test_describe_gives_each_value_its_source(cli):
    described = cli("describe", "data=world", "data.countries=all")
    origins = pd.read_csv(described.folder / "origins.csv")
    credit = origins[origins["series"] == "bank_credit_change"].groupby("entity")["source"]
    assert set(credit.get_group("UKR")) == {"World Bank"}
    assert set(credit.get_group("USA")) == {"JST", "BIS"}
    assert origins.loc[origins["source"] == "JST", "last"].max() == 1969
    assert "World Bank" in described.out


def test_red_zones_know_nothing_of_later_years():
    sample = job_of("train", dataset="world").sample()
    raw, known = sample.raw, sample.raw.periods <= 2005
    series = {name: np.where(known, grid, 1000) for name, grid in raw.series.items()}
    altered = sample.feature_set.apply(replace(raw, series=series))
    for rule in sample.feature_set.rules:
        assert np.nansum(sample.panel.series[rule][:, known]) > 50
        assert_array_equal(altered.series[rule][:, known], sample.panel.series[rule][:, known])


@pytest.mark.parametrize(
    ("spliced", "features", "plain", "first", "last"),
    [
        ("world", ["credit_changes", "prices_and_balances"], "long_jst_r6", "1951", "1969"),
        ("bis_long", "guided", "guided_bis", "1971", "2025"),
    ],
)
def test_spliced_series_equal_the_formulas_on_their_source(spliced, features, plain, first, last):
    ours = job_of("train", dataset=spliced, features=features).sample()
    theirs = job_of("train", experiment=plain).sample()
    reported = (own.feature_set.apply(own.raw).to_frame() for own in (ours, theirs))  # none carried
    rows = pd.merge(*reported, on=["entity", "period"])
    rows = rows[rows["period"].between(first, last)]
    for name in ours.feature_set.names:
        pairs = rows[[f"{name}_x", f"{name}_y"]].dropna().to_numpy()
        assert len(pairs) > 100
        assert_allclose(*pairs.T, atol=1e-8)
