"""The objective of `target=quantiles`: the pinball loss of every level at every known step."""

import numpy as np
from torch import Tensor, nn

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Rows
from ewnn.models.base import Runtime
from ewnn.models.fans import FanTraining, adverse_side, pinball
from ewnn.models.training.base import ModuleFanFit, NeuralModel
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.head import FanHead
from ewnn.models.training.objective import Batch, Copies, Objective
from ewnn.validation import Fold

_HARDLY_SENSITIVE = -3.0  # before the softplus


def _series_of(sample: FanSample) -> int:
    return 0 if sample.raw.economy is None else len(sample.raw.economy.names)


class Pinball(Objective):
    """Outcomes are the changes at each step, in a `unit` of their usual size, then 1 where known.

    The loss's slope does not shrink near its least, so it is the rate that must.
    """

    anneals, stopping = True, "last"
    training: FanTraining

    def __init__(self, model: NeuralModel, sample: FanSample, fold: Fold, runtime: Runtime) -> None:
        super().__init__(model, sample, fold, runtime)
        self.training = FanTraining.of(model, sample, fold, runtime, robust=model.guided)
        changes, self.unit = self.training.changes, float(self.training.spread.mean())
        known = ~np.isnan(changes)
        self.weight, self.count = np.ones(len(changes)), known.sum() / self.unit
        self.outcomes = np.hstack([np.where(known, changes / self.unit, 0), known], dtype="f")
        self._levels: Tensor | None = None

    @staticmethod
    def outputs(model: NeuralModel, sample: FanSample) -> int:
        return (sample.horizon.last + _series_of(sample)) * len(sample.levels)

    @staticmethod
    def bare_head(model: NeuralModel, sample: FanSample, network: nn.Module) -> FanHead:
        sizes = sample.horizon.last, sample.levels, sample.values.shape[1]
        return FanHead(network, *sizes, _series_of(sample), adverse_side(sample))

    def head(self, network: nn.Module) -> FanHead:
        return self.bare_head(self.model, self.sample, network)

    def start(self, copies: Copies) -> None:
        """Every row starts near the quantiles of all past changes."""
        history, median = self.training.history / self.unit, self.sample.levels.index(0.5)
        gaps = np.diff(history).clip(1e-3)
        ends = np.insert(gaps + np.log(-np.expm1(-gaps)), median, history[:, median], axis=1)
        slopes = np.full(self.series * history.shape[1], _HARDLY_SENSITIVE)
        copies.start_at("intercept", np.r_[ends.ravel(), slopes])
        copies.start_quietly()
        l2 = self.model.l2
        if l2 is None:
            l2 = self.model.ridge / len(self.weight) / history.size / 2
        copies.penalise_network(l2)
        copies.decay["path"][:] = 2 * l2

    def loss(self, output: Tensor, batch: Batch) -> Tensor:
        if self._levels is None:
            self._levels = batch.outcomes.new_tensor(self.sample.levels)
        changes, known = batch.outcomes.chunk(2, -1)
        counted = known * batch.weight[..., None] / len(self._levels)
        fan = output[:, :, : changes.shape[2]]
        return (pinball(changes, fan, self._levels) * counted[..., None]).sum((1, 2, 3))

    def fit_of(
        self, copies: Copies, weights: np.ndarray, net: Architecture | None, device: str | None
    ) -> ModuleFanFit:
        modules, shared = tuple(copies.heads), self.training.of_fit
        return ModuleFanFit(modules=modules, weights=tuple(weights), unit=self.unit, **shared)

    @staticmethod
    def figures(sample: FanSample, rows: Rows, forecast: Floats) -> tuple[float, float]:
        losses = pinball(sample.future(rows), forecast, np.array(sample.levels))
        return float(np.nanmean(losses)), np.nan
