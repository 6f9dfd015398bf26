"""Lightning as its users know it: epochs, logged figures, callbacks and loggers."""

import logging
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import (
    EarlyStopping,
    LearningRateMonitor,
    ModelCheckpoint,
    ModelSummary,
)
from sklearn.metrics import log_loss, roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.validation import EntityKFold
from ewnn.validation.splitters import inner_folds
from tests.quick import named
from tests.simulated import sample_of

SAMPLE = sample_of()
FOLDS = EntityKFold(3).split(SAMPLE)
FIGURES = ["train_loss", "val_auc", "val_loss"]
SMALL = ("data=demo", "validation=entity_kfold", "model.seeds=2", "evaluation.resamples=100")


class Recorder(Callback):
    seen: ClassVar = []

    def on_train_epoch_end(self, trainer, pl_module):
        self.seen.append((trainer.current_epoch, sorted(trainer.callback_metrics)))


class Impatient(Callback):
    def on_train_epoch_end(self, trainer, pl_module):
        trainer.should_stop = True


class WatchesGradients(Callback):
    def on_after_backward(self, trainer, pl_module):
        pass


def fitted(*callbacks, sample=SAMPLE, folds=FOLDS, **settings):
    model = named("lstm", **{"epochs": 5, "seeds": 2} | settings)
    return list(model.fit(sample, folds, Runtime(trainer={"callbacks": [*callbacks]})))


@pytest.fixture(autouse=True)
def nothing_seen():
    Recorder.seen.clear()


def test_five_epochs_fire_five_hooks_and_watching_changes_no_weight(monkeypatch):
    monkeypatch.setattr("ewnn.models.training.trainer._CPU_BUDGET", 1)
    watched, plain = fitted(Recorder()), fitted()
    assert Recorder.seen == [(epoch, FIGURES) for epoch in range(5)]
    for one, other in zip(watched, plain, strict=True):
        np.testing.assert_array_equal(one.weights, other.weights)
        assert other.curve["val_loss"].isna().all()  # nothing was spent on validation


def test_validation_figures_are_those_of_rows_set_aside_from_training():
    fit, rows = fitted(stopping="holdout")[0], inner_folds(SAMPLE, FOLDS[0], 5)[0].test
    assert np.isin(rows, FOLDS[0].train).all()
    best = fit.curve.loc[fit.curve["val_loss"].idxmin()]
    scored = SAMPLE.label[rows], fit.predict_rows(SAMPLE, rows)
    assert best["val_loss"] == pytest.approx(log_loss(*scored), rel=1e-5)
    assert best["val_auc"] == pytest.approx(roc_auc_score(*scored))


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_a_watched_run_is_validated_by_copies_that_never_learned_those_rows(engine):
    watched = fitted(Recorder(), folds=FOLDS[:1], engine=engine)[0]
    held_out = fitted(folds=FOLDS[:1], engine=engine, stopping="holdout")[0]
    np.testing.assert_allclose(watched.curve["val_loss"], held_out.curve["val_loss"], rtol=1e-4)


def test_each_fold_stops_on_its_own_figures():
    rule, long = EarlyStopping("val_loss", patience=2), {"epochs": 60, "learning_rate": 0.03}
    together = fitted(rule, **long)
    lengths = [len(fit.curve) for fit in together]
    assert max(lengths) < 60
    assert len(set(lengths)) > 1
    assert [fit.curve["val_loss"].argmin() + 3 for fit in together] == lengths

    # The first fold's test rows are training rows to the others.
    sample = sample_of()
    sample.label[FOLDS[0].test] = 1 - sample.label[FOLDS[0].test]
    altered = fitted(rule, sample=sample, **long)
    np.testing.assert_array_equal(altered[0].weights, together[0].weights)
    assert not altered[1].curve.equals(together[1].curve)


@pytest.mark.parametrize(
    ("callback", "message"),
    [
        (ModelCheckpoint(), "ModelCheckpoint does not apply.*model.stopping=holdout"),
        (LearningRateMonitor(), "LearningRateMonitor does not apply"),
        (EarlyStopping("test_auc"), "monitors test_auc, and a stack logs train_loss"),
        (WatchesGradients(), "WatchesGradients.*Set model.engine=torch"),
        (Impatient(), r"\(Impatient\) stopped all folds at once"),
        ({"_target_": "no.such.Callback"}, "no.such.Callback cannot be imported"),
        ({"_target_": "pytorch_lightning.callbacks.EarlyStopping"}, "cannot be built.*monitor"),
        ("early_stopping", "is not a pytorch_lightning Callback"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(callback, message):
    with pytest.raises(EwnnError, match=message):
        fitted(callback)


class Batches(Callback):
    def __init__(self):
        self.shapes, self.losses, self.gradients, self.moved = [], [], [], []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.shapes.append(tuple(batch.windows.shape))
        self.before = pl_module.weights.detach().clone()

    def on_after_backward(self, trainer, pl_module):
        self.gradients.append(pl_module.weights.grad.norm().item())

    def on_train_batch_end(self, trainer, pl_module, outputs, batch, batch_idx):
        self.losses.append(outputs["loss"].item())
        self.moved.append(bool((pl_module.weights != self.before).any()))


def test_on_the_torch_engine_a_step_has_a_batch_a_loss_and_a_gradient():
    settings = {"engine": "torch", "epochs": 2, "batch_size": 64, "stopping": "holdout"}
    fitted(seen := Batches(), folds=FOLDS[:1], **settings)
    steps = -(-len(inner_folds(SAMPLE, FOLDS[0], 5)[0].train) // 64)
    assert seen.shapes == [(2, 64, 2, 3)] * 2 * steps
    assert len(seen.gradients) == 2 * steps > 2
    assert all(seen.gradients)
    assert all(seen.moved)
    assert seen.losses[0] == pytest.approx(2 * np.log(2), rel=0.3)  # two members at even odds


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_output_that_was_asked_for_is_shown_and_banners_are_not(engine, caplog, monkeypatch):
    for name in ("pytorch_lightning", "lightning_fabric"):
        monkeypatch.setattr(logging.getLogger(name), "propagate", True)
    callbacks = [ModelSummary(max_depth=2), EarlyStopping("val_loss", verbose=True)]
    runtime = Runtime(trainer={"profiler": "simple", "callbacks": callbacks})
    list(named("lstm", epochs=1, seeds=1, engine=engine).fit(SAMPLE, FOLDS[:1], runtime))
    for asked in ("Profiler Report", "training_step", "head.network", "val_loss improved"):
        assert asked in caplog.text
    assert "GPU available" not in caplog.text


def test_loggers_write_in_any_slurm_task(tmp_path, monkeypatch):
    for name, value in {"NTASKS": 4, "PROCID": 2, "JOB_ID": 7, "JOB_NAME": "sweep"}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    for package in ("lightning_fabric", "pytorch_lightning"):  # as read from SLURM on import
        monkeypatch.setattr(f"{package}.utilities.rank_zero.rank_zero_only.rank", 2)
    loggers = [{"_target_": f"pytorch_lightning.loggers.{k}Logger"} for k in ("CSV", "TensorBoard")]
    runtime = Runtime(trainer={"logger": loggers}, log_dir=tmp_path)
    fits = list(named("lstm", epochs=3, seeds=2).fit(SAMPLE, FOLDS, runtime))
    expected = pd.concat(fit.curve for fit in fits).groupby("epoch").mean()[FIGURES]
    logged = pd.read_csv(next(tmp_path.rglob("metrics.csv"))).groupby("epoch").mean()[FIGURES]
    np.testing.assert_allclose(logged, expected, rtol=1e-5)
    events = EventAccumulator(str(next(tmp_path.rglob("events.*")))).Reload()
    found = [event.value for event in events.Scalars("val_loss")]
    np.testing.assert_allclose(found, expected["val_loss"], rtol=1e-5)


def test_the_groups_and_targets_of_the_command_line(cli):
    run = cli(
        "train",
        *SMALL,
        *("callbacks=early_stopping", "callbacks.early_stopping.patience=1", "logger=csv"),
        f"trainer.callbacks=[{{_target_:{__name__}.Recorder}}]",
    )
    curves = pd.read_csv(run.folder / "learning_curves.csv")
    assert len(Recorder.seen) == curves["epoch"].max() < 100
    assert curves["fold"].nunique() == 6
    assert curves[FIGURES].notna().all(axis=None)
    assert list(run.folder.glob("logs/*/metrics.csv"))
    assert "Loss by epoch: lstm" in (run.folder / "report.html").read_text("utf-8")
