"""Torch modules and LightningModules of a user's own."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import EarlyStopping
from torch import nn

import ewnn
from ewnn.models import Runtime
from ewnn.models.training.modules import ModuleFactory
from ewnn.networks import TCN
from ewnn.validation import Recursive
from tests.own_models import Linear, Recurrent, SelfTrained, normalised, own
from tests.simulated import planted_frame, sample_of

SAMPLE = sample_of()
FOLDS = Recursive(1995, refit_every=15).split(SAMPLE)  # of very different sizes
WINDOWS = SAMPLE.windows(np.arange(len(SAMPLE)))
KEYS = {"event": "crisis", "horizon": 1, "window": 2, "validation": "sequential"}


def fitted(source, trainer=None, **settings):
    model = own(source, **{"epochs": 3, "batch_size": 64, "seeds": 1} | settings)
    return list(model.fit(SAMPLE, FOLDS, Runtime(trainer=trainer or {})))


class Counter(Callback):
    epochs = 0

    def on_train_epoch_end(self, trainer, module):
        self.epochs += 1
        self.figures = set(trainer.callback_metrics)


def encoder(features, window):
    layer = nn.TransformerEncoderLayer(4, 2, 8, dropout=0.0, batch_first=True)
    return nn.Sequential(nn.Linear(features, 4), layer, nn.Flatten(), nn.Linear(4 * window, 1))


@pytest.mark.parametrize("source", [normalised, TCN, encoder])
def test_copies_learn_together_what_they_learn_one_by_one(source):
    together, apart = (fitted(source, seeds=2, gradient_clip=0.5, batched=b) for b in (True, False))
    for first, second in zip(together, apart, strict=True):
        assert not first.notes
        np.testing.assert_allclose(first.members(WINDOWS), second.members(WINDOWS), atol=1e-4)


@pytest.mark.parametrize("source", [Linear, SelfTrained])
def test_training_is_that_of_a_plain_torch_loop(source):
    made = []

    def recorded(features, window):
        made.append(copy.deepcopy(module := source(features, window)))
        return module

    settings = {"learning_rate": 0.1, "l2": 0.0, "batched": False} if source is Linear else {}
    model = own(recorded, epochs=5, batch_size=1000, seeds=1, stopping="last", **settings)
    (fit,) = model.fit(SAMPLE, FOLDS[:1], Runtime())
    net, rows = made[-1], FOLDS[0].train
    newest = WINDOWS[rows, -1]
    x = torch.tensor((WINDOWS - newest.mean(axis=0)) / newest.std(axis=0)).float()
    adam, losses = torch.optim.Adam(net.parameters(), 0.1), []
    for _ in range(5):
        adam.zero_grad()
        loss = nn.BCEWithLogitsLoss()(net(x[rows]).flatten(), torch.tensor(SAMPLE.label[rows]))
        loss.backward()
        adam.step()
        losses.append(loss.item())
    np.testing.assert_allclose(fit.predict(WINDOWS), net(x).sigmoid().detach().flatten(), atol=1e-5)
    np.testing.assert_allclose(fit.curve["train_loss"], losses, rtol=1e-5)


class Remembering(Linear):
    centre = None

    def forward(self, windows):
        if self.training and self.centre is None:
            self.centre = windows.mean(0)
        return super().forward(windows if self.centre is None else windows - self.centre)


class Projecting(Linear):
    def __init__(self, features, window):
        super().__init__(features, window)
        self.projection = torch.randn(features, features)  # neither a weight nor a buffer

    def forward(self, windows):
        return super().forward(windows @ self.projection)


@pytest.mark.parametrize("source", [Remembering, Projecting])
def test_what_keeps_more_than_its_weights_trains_one_by_one(source):
    sizes = {"features": 3, "window": 2}
    assert not ModuleFactory("own", source, sizes, **sizes).can_be_batched()


class Clamped(Linear):
    def forward(self, windows):
        self.layer.weight.data = self.layer.weight.data.clamp(min=0)
        return super().forward(windows)


def test_a_module_that_replaces_its_weights_data_still_learns():
    fits = (fitted(kind, learning_rate=0.1, stopping="last")[1] for kind in (Clamped, Linear))
    clamped, free = (fit.modules[0].network.layer.weight[0].detach() for fit in fits)
    assert float(clamped[3]) == pytest.approx(
        float(free[3]), abs=0.05
    )  # the newest value of the driver
    assert clamped.min() == 0 > free.min()
    assert free[3] > 2 * 6**-0.5  # twice as far out as any weight starts


def test_a_run_says_that_it_trained_one_by_one():
    assert "one by one" in fitted(Recurrent, epochs=1)[0].notes[0]


def test_the_average_is_over_evenly_spaced_epochs():
    averaged = fitted(Linear, epochs=13, batch_size=999)[0]
    at = [fitted(Linear, epochs=n, batch_size=999, stopping="last")[0] for n in (2, 12, 13)]
    assert len(averaged.weights[0]) == 7
    for place, fit in zip((0, 5, 6), at, strict=True):
        np.testing.assert_array_equal(averaged.weights[0][place], fit.weights[0][0])


@pytest.mark.parametrize(("source", "trainers"), [(Linear, 1), (SelfTrained, len(FOLDS))])
def test_five_epochs_fire_five_hooks_that_see_the_figures(source, trainers):
    fitted(source, {"callbacks": [counter := Counter()]}, epochs=5)
    assert counter.epochs == 5 * trainers
    assert counter.figures == {"train_loss", "val_loss", "val_auc"}


@pytest.mark.parametrize("source", [Linear, SelfTrained])
def test_early_stopping_starts_afresh_in_each_fold(source):
    rule = EarlyStopping("val_loss", min_delta=10, patience=2)
    assert [len(fit.curve) for fit in fitted(source, {"callbacks": rule}, epochs=9)] == [3, 3]


def test_watching_a_torch_module_does_not_change_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    watched, plain = (
        fitted(
            normalised,
            {"logger": {"_target_": "pytorch_lightning.loggers.CSVLogger", "name": "logs"}},
        )[0],
        fitted(normalised)[0],
    )
    np.testing.assert_allclose(watched.predict(WINDOWS), plain.predict(WINDOWS), atol=1e-5)
    assert pd.read_csv(next(tmp_path.glob("logs/*/metrics.csv")))["val_auc"].count() == 3


class Validating(SelfTrained):
    def validation_step(self, batch, index):
        self.log("val_loss", [3.0, 1.0, 2.0][self.current_epoch])

    def configure_optimizers(self):
        adam = super().configure_optimizers()
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(adam)
        return {"optimizer": adam, "lr_scheduler": {"scheduler": scheduler, "monitor": "val_auc"}}


def test_a_lightning_module_s_own_validation_loss_counts():
    best, second = fitted(Validating, stopping="holdout")[0], fitted(Validating, epochs=2)[0]
    assert best.curve["val_loss"].tolist() == [3, 1, 2]
    assert "set aside" in best.notes[0]
    np.testing.assert_array_equal(best.predict(WINDOWS), second.predict(WINDOWS))


class OnPlateau(SelfTrained):
    def configure_optimizers(self):
        adam = super().configure_optimizers()
        # No loss is ever good enough, so the rate falls to nothing after the second epoch.
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(adam, "min", 1e-9, 0, 10, "abs")
        return [adam], [{"scheduler": scheduler, "monitor": "val_loss"}]


def test_a_scheduler_can_follow_the_validation_loss_without_a_logger():
    first, second, third, fourth = fitted(OnPlateau, epochs=4)[0].curve["val_loss"]
    assert first > second == pytest.approx(third) == pytest.approx(fourth)


def test_a_lightning_module_takes_the_trainer_s_own_keys():
    def epochs(**trainer):
        run = ewnn.train(planted_frame(), model=SelfTrained, trainer=trainer, **KEYS)
        return len(run.backtest.final.curve), run.metrics["settings"]["model"]["epochs"]

    assert epochs(max_epochs=2, gradient_clip_val=1.0) == (2, 2)
    assert epochs(max_steps=3) == (1, 100)


class Pair(Recurrent):
    def forward(self, windows):
        return self.cell(windows)


class Failing(Linear):
    def forward(self, windows):
        return self.layer(windows)


class Exploding(Linear):
    def forward(self, windows):
        return super().forward(windows).log()


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (nn.Linear(3, 1), {}, r"gave the shape \(17, 2, 1\) .* \(17,\) or \(17, 1\)"),
        (Pair, {}, "gave a tuple"),
        (Failing, {}, r"Failing failed on windows of 2 periods .*\(test_modules.py, line \d+\)"),
        (nn.Flatten(), {}, "no weights to train"),
        (nn.Linear, {}, "failed to be built.*in_features"),
        (lambda features: 3, {}, "must return a torch module"),
        (Exploding, {}, "not numbers"),
        (Recurrent, {"unit": 3}, "Did you mean 'units'"),
        (Linear, {"window": 3}, "taken from the data"),
        (SelfTrained, {"learning_rate": 0.1}, "has its own optimiser"),
        (SelfTrained, {"hazard": True}, "has its own optimiser and loss"),
        (Linear, {"engine": "fused"}, "runs only the built-in"),
        (lambda **sizes: SelfTrained(3, 2), {"l2": 0.1, "learning_rate": 0.1}, "own optimiser"),
    ],
)
def test_mistakes_get_a_short_message(source, keys, message):
    with pytest.raises(ewnn.EwnnError, match=message):
        fitted(source, epochs=1, **keys)[0].predict(WINDOWS)


def test_a_final_sigmoid_is_pointed_out():
    net = nn.Sequential(nn.Flatten(), nn.LazyLinear(1), nn.Sigmoid())
    assert "sigmoid" in fitted(net)[0].notes[-1]
