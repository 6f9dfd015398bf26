"""Models as users would write them, one for each route through the trainer."""

from dataclasses import replace

import pytorch_lightning as pl
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.svm import LinearSVC
from torch import nn

from ewnn.models.catalog import Catalog


class Linear(nn.Module):
    def __init__(self, features, window):
        super().__init__()
        self.layer = nn.Linear(features * window, 1)

    def forward(self, windows):
        return self.layer(windows.flatten(1))


class Recurrent(nn.Module):
    """torch.func cannot batch it."""

    def __init__(self, features, units=4):
        super().__init__()
        self.cell, self.head = nn.GRU(features, units, batch_first=True), nn.Linear(units, 1)

    def forward(self, windows):
        return self.head(self.cell(windows)[0][:, -1]).squeeze()


def normalised(features, window):
    """Batch normalisation remembers rows, and dropout draws random numbers."""
    layers = (nn.Linear(features * window, 6, bias=False), nn.BatchNorm1d(6), nn.Tanh())
    return nn.Sequential(nn.Flatten(), *layers, nn.Dropout(0.1), nn.Linear(6, 1))


class SelfTrained(pl.LightningModule):
    def __init__(self, features, window, rate=0.1):
        super().__init__()
        self.save_hyperparameters()
        self.net = Linear(features, window)

    def forward(self, windows):
        return self.net(windows)[:, 0]

    def loss(self, windows, labels):
        return nn.functional.binary_cross_entropy_with_logits(self(windows), labels)

    def training_step(self, batch, index):
        return self.loss(*batch)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.hparams.rate)


def with_near_misses(sample, *rules):
    return replace(sample, feature_set=replace(sample.feature_set, near_misses=rules))


def own(target, **settings):
    return Catalog().model({"_target_": target, **settings})


_SMALL = {"epochs": 3, "batch_size": 64, "seeds": 2}
OWN_MODELS = {
    "own forest": own(RandomForestClassifier(8, min_samples_leaf=5)),
    "own pipeline": own(make_pipeline(RobustScaler(), LinearSVC()), lags=2),
    "own batched": own(normalised, learning_rate=0.1, **_SMALL),
    "own one by one": own(Recurrent(3), learning_rate=0.1, **_SMALL | {"seeds": 1}),
    "own lightning": own(SelfTrained, **_SMALL | {"seeds": 1}),
}
