from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from ewnn.models import Runtime
from ewnn.runs.resuming import KeptFolds
from ewnn.validation.splitters import final_fold, inner_folds
from tests.own_models import with_near_misses
from tests.quick import MODELS
from tests.simulated import planted_frame, sample_of

SAMPLE = sample_of()
FOLDS = inner_folds(SAMPLE, final_fold(SAMPLE))


@pytest.fixture
def runtime(tmp_path):
    return Runtime(checkpoint_dir=tmp_path / "kept", checkpoint_seconds=0)


def attempt(model, runtime, monkeypatch, *, sample=SAMPLE, stop_after=None):
    """The folds that were fitted, and the predictions of all."""
    fitted, fit = [], type(model).fit

    def counted(self, sample, folds, runtime):
        fitted.extend(folds if self is model else ())
        return fit(self, sample, folds, runtime)

    with monkeypatch.context() as patch:
        patch.setattr(type(model), "fit", counted)
        fits = list(islice(KeptFolds(model, sample, runtime).results(FOLDS), stop_after))
    pairs = zip(fits, FOLDS, strict=False)
    predictions = [fit.predict_rows(sample, fold.test) for fit, fold in pairs]
    return fitted, np.concatenate(predictions)


@pytest.mark.parametrize("name", MODELS)
def test_any_model_goes_on_from_its_finished_folds(name, runtime, monkeypatch):
    unbroken = attempt(MODELS[name], Runtime(), monkeypatch)[1]
    attempt(MODELS[name], runtime, monkeypatch, stop_after=1)
    fitted, resumed = attempt(MODELS[name], runtime, monkeypatch)
    assert fitted == FOLDS[1:]
    np.testing.assert_array_equal(resumed, unbroken)


def test_folds_of_other_work_are_not_taken(runtime, monkeypatch):
    model = MODELS["extra_trees"]
    attempt(model, runtime, monkeypatch)
    frame = planted_frame()
    frame.loc[7, "weak"] += 1
    assert attempt(model, runtime, monkeypatch, sample=sample_of(frame))[0] == FOLDS
    assert attempt(model, replace(runtime, seed=1), monkeypatch)[0] == FOLDS
    assert attempt(replace(model, trees=3), runtime, monkeypatch)[0] == FOLDS
    assert attempt(model, runtime, monkeypatch)[0] == []


def test_nor_are_those_of_other_near_misses(runtime, monkeypatch):
    """Their series need not be a feature, so the rows and the labels are the same."""
    model, frame = replace(MODELS["lstm"], hazard=True), planted_frame()
    for strain in ("driver", "weak"):
        sample = with_near_misses(sample_of(frame.assign(strain=frame[strain])), "strain > 1")
        assert attempt(model, runtime, monkeypatch, sample=sample)[0] == FOLDS


def test_a_damaged_file_costs_only_its_fold(runtime, monkeypatch):
    unbroken = attempt(MODELS["logit"], runtime, monkeypatch)[1]
    path = next(runtime.checkpoint_dir.iterdir())
    path.write_bytes(path.read_bytes()[:-1])
    fitted, resumed = attempt(MODELS["logit"], runtime, monkeypatch)
    assert len(fitted) == 1
    np.testing.assert_array_equal(resumed, unbroken)


def test_a_short_run_writes_nothing(runtime, monkeypatch):
    attempt(MODELS["logit"], replace(runtime, checkpoint_seconds=3600), monkeypatch)
    assert not runtime.checkpoint_dir.exists()


def test_a_folder_that_cannot_be_written_does_not_stop_the_run(runtime, monkeypatch):
    runtime.checkpoint_dir.write_text("a file is in the way")
    assert attempt(MODELS["logit"], runtime, monkeypatch)[0] == FOLDS
