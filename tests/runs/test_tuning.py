import numpy as np
import optuna
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.runs import tuning
from ewnn.runs.tuning import Tuning, search
from ewnn.validation import EntityKFold, Sequential
from tests.quick import quick
from tests.simulated import planted_frame, sample_of

FRAME = planted_frame(entities=12)
SPACE = {"lags": {"low": 1, "high": 3}, "clip": {"low": 0.001, "high": 0.4, "log": True}}


def searched(frame=FRAME, validation=None, horizon=1, **settings):
    sample = sample_of(frame, window=3, horizon=horizon)
    folds = (validation or Sequential(2005)).split(sample)
    tuning = Tuning(**{"trials": 13, "space": SPACE} | settings)
    return search(sample, quick("logit"), folds, tuning, Runtime())


def test_the_search_finds_the_lag_that_matters():
    late = FRAME.assign(driver=FRAME["driver"].shift(-2, fill_value=0))
    assert [model.lags for model in searched(late).models] == [3, 3]


@pytest.mark.parametrize("validation", [Sequential(2005), EntityKFold(2)], ids=str)
def test_no_trial_sees_its_fold_s_test_rows(validation):
    sample = sample_of(FRAME, window=3)
    fold = validation.split(sample)[0]
    tested = pd.MultiIndex.from_arrays([sample.keys(fold.test)["entity"], sample.period[fold.test]])
    rows = pd.MultiIndex.from_frame(FRAME[["entity", "period"]]).isin(tested)
    changed = FRAME.mask(pd.Series(rows), planted_frame(entities=12, seed=1), axis=0)
    changed.loc[changed["period"] < 1972] = FRAME
    before, after = (searched(frame, validation).trials for frame in (FRAME, changed))
    own = before["fold"] == fold.name
    assert before[own].equals(after[own])
    assert not before[~own].equals(after[~own])


def test_an_interrupted_study_resumes_to_the_same_result(tmp_path, monkeypatch):
    expected, scores, calls = searched().trials, tuning._scores, []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return scores(*arguments)

    monkeypatch.setattr(tuning, "_scores", counted)
    with pytest.raises(KeyboardInterrupt):
        searched(dir=tmp_path)
    found = searched(dir=tmp_path)
    pd.testing.assert_frame_equal(found.trials, expected)
    assert len(calls) < 20

    backend = optuna.storages.journal.JournalFileBackend(str(found.file))
    study = optuna.load_study(study_name="final", storage=optuna.storages.JournalStorage(backend))
    assert study.best_params["clip"] == found.models[-1].clip


def test_other_data_get_another_study(tmp_path):
    files = {searched(frame, dir=tmp_path, trials=1).file for frame in (FRAME, FRAME[50:])}
    assert len(files) == 2


def test_the_lowest_brier_score_wins():
    final = searched(metric="brier", trials=4).trials.query("fold == 'final'")
    assert np.argmax(final["chosen"]) == np.argmin(final["inner_score"])


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"lag": [1, 2]}, "Did you mean 'lags'"),
        ({"lags": [0, 1]}, r"model\.lags must be"),
        ({"clip": {"low": 0.1}}, "must list choices"),
        ({"clip": 0.1}, "must list choices"),
        ({}, "nothing to tune"),
    ],
)
def test_a_bad_space_is_refused(space, message):
    with pytest.raises(EwnnError, match=message):
        searched(space=space)
