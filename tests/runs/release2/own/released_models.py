"""A user's models, which the saved runs beside this folder name. Do not change them."""

import pytorch_lightning as pl
import torch
from torch import nn


class Recurrent(nn.Module):
    def __init__(self, features):
        super().__init__()
        self.cell, self.head = nn.GRU(features, 2, batch_first=True), nn.Linear(2, 1)

    def forward(self, windows):
        return self.head(self.cell(windows)[0][:, -1])[:, 0]


class SelfTrained(pl.LightningModule):
    def __init__(self, features, window):
        super().__init__()
        self.layer = nn.Linear(features * window, 1)
        self.flatten = lambda windows: windows.flatten(1)  # saved as the call that made it

    def forward(self, windows):
        return self.layer(self.flatten(windows))[:, 0]

    def training_step(self, batch, index):
        return nn.functional.binary_cross_entropy_with_logits(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.1)
