"""A fitted network: the mean probability over its seeds and kept epochs."""

from dataclasses import dataclass, field

import numpy as np

from ewnn.data.sample import Floats
from ewnn.models.base import Fit
from ewnn.models.inputs import Inputs
from ewnn.models.neural.architecture import Architecture, Singles
from ewnn.models.neural.members import single

# About here torch's matrix products catch up, if batches are large; see docs/benchmarks.md.
FUSED_UP_TO_UNITS = 256

_TORCH_CELLS = 2**22  # networks x rows x units in one call


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkFit(Fit):
    inputs: Inputs
    net: Architecture
    weights: Singles  # seeds x kept epochs x size
    device: str | None = field(default=None, repr=False)  # None: a CPU, by the faster path

    def __post_init__(self) -> None:
        shape = (self.inputs.lags, len(self.inputs.used), self.weights.shape[2:])
        if shape != (self.net.lags, self.net.features, (self.net.size,)) or not self.weights.size:
            raise ValueError("the weights do not match the network")

    def _members(self, windows: Floats) -> Floats:
        return self._mean(self.weights, windows)

    def by_epoch(self, windows: Floats) -> Floats:
        """epochs x rows: the mean over seeds after each kept epoch."""
        return self._mean(self.weights.transpose(1, 0, 2), windows)

    def _mean(self, weights: Singles, windows: Floats) -> Floats:
        x = single(self.inputs.scaled(windows))
        if self.device is None and self.net.units <= FUSED_UP_TO_UNITS:
            from ewnn.models.neural import fused

            return fused.probabilities(self.net, weights, x).astype(float)

        import torch

        from ewnn.models.neural.cells import logits

        flat = torch.tensor(weights.reshape(-1, self.net.size), device=self.device)
        rows = max(1, _TORCH_CELLS // (len(flat) * self.net.units * 8))
        means = [
            logits(self.net, flat, part.expand(len(flat), *part.shape))
            .sigmoid()
            .view(*weights.shape[:2], -1)
            .mean(1)
            for part in torch.tensor(x, device=self.device).split(rows)
        ]
        return torch.cat(means, 1).cpu().numpy().astype(np.float64)
