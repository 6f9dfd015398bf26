"""The best single feature as a baseline, eras beside the total, and refits in calm years."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import ewnn
from ewnn.jobs.job import job_of
from ewnn.validation import Recursive
from tests.simulated import planted_frame, sample_of

FRAME = planted_frame(entities=30)
KEYS = {"event": "crisis", "model": "logit", "horizon": 1, "window": 1}


def scored(run):
    return run.predictions.dropna(subset="label").astype({"period": int, "label": int})


def test_without_an_indicator_the_best_column_is_a_baseline_with_its_sign():
    frame = FRAME.assign(driver=-FRAME["driver"])
    run = ewnn.train(frame, validation="sequential", **KEYS)
    rows = scored(run).merge(frame)
    best = run.metrics["baselines"]["best_feature"]
    assert best["auc"] == pytest.approx(roc_auc_score(rows["label"], -rows["driver"]))
    assert any("low driver" in note for note in run.notes)
    named = ewnn.train(frame, validation="sequential", indicator="weak", **KEYS)
    assert "best_feature" not in named.metrics["baselines"]


def test_the_best_column_is_chosen_without_the_test_rows():
    later, soon = FRAME["period"] >= 2003, FRAME.groupby("entity")["crisis"].shift(-1)
    frame = FRAME.assign(noise=FRAME["noise"] + 50 * soon.fillna(0) * later)
    frame.loc[later, "driver"] = np.random.default_rng(0).normal(size=later.sum())
    run = ewnn.train(frame, validation={"name": "sequential", "test_start": 2003}, **KEYS)
    assert run.metrics["baselines"]["best_feature"]["auc"] < 0.65


def test_eras_are_scored_apart_on_their_own_rows():
    validation = {"name": "recursive", "test_start": 2000, "refit_every": 10}
    run = ewnn.train(FRAME, validation=validation, evaluation={"eras": [2001, 2010]}, **KEYS)
    rows, eras = scored(run), run.metrics["eras"]
    assert [*eras] == ["2000", "2001-09", "2010-18"]
    assert sum(era["n"] for era in eras.values()) == run.metrics["n"]
    own = rows[rows["period"].between(2001, 2009)]
    assert eras["2001-09"]["auc"] == pytest.approx(roc_auc_score(own["label"], own["probability"]))


def test_refits_in_calm_years_depend_on_the_past_alone():
    def fits(frame):
        return Recursive(1990, calm_refit_every=4).fitted_in(sample_of(frame))

    calm = FRAME.assign(crisis=FRAME["crisis"] * (FRAME["period"] < 1990))
    assert fits(calm) == [*range(1990, 2020, 4)]
    wave = calm.assign(crisis=calm["crisis"] | (calm["period"] == 2003))
    assert fits(wave) == [1990, 1994, 1998, 2002, 2004, 2008, 2012, 2016]
    folds = Recursive(1990, calm_refit_every=4).split(sample := sample_of(wave))
    tested = np.sort(np.concatenate([fold.test for fold in folds]))
    np.testing.assert_array_equal(tested, np.flatnonzero(sample.period >= 1990))
    assert len(Recursive(1990, refit_every=1, calm_refit_every=4).fitted_in(sample)) == 30


def test_the_test_ends_with_the_last_year_whose_outcomes_are_known():
    assert Recursive(2000, "known").tested(sample_of(FRAME, horizon=[1, 3]))[-1] == 2016


@pytest.mark.parametrize(
    ("keys", "years"),
    [({"dataset": "fdic"}, (2008, "known")), ({"experiment": "betz2013"}, (2009, 2013))],
)
def test_banks_are_tested_from_2008_and_the_recipes_on_their_own_years(keys, years):
    validation = job_of("train", **keys).section("validation")
    assert (validation.test_start, validation.test_end) == years
