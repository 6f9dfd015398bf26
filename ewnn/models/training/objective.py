"""What a target means to the trainer, which itself never asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ewnn import networks
from ewnn.data.sample import Floats, Rows
from ewnn.models.base import Runtime
from ewnn.models.training.base import NeuralModel
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.head import Head, by_name, trainable
from ewnn.validation import Fold

_OUTPUT_AT_START = 0.25  # of its usual size


class Batch(NamedTuple):
    """One step's rows. Every tensor starts with the axes members x rows."""

    windows: Tensor  # x periods x features
    outcomes: Tensor  # x the columns of Objective.outcomes
    economy: Tensor | None  # x steps x series: the scaled changes that followed
    weight: Tensor  # how many rows each stands for; 0 if it only fills the batch


class Copies:
    """Copies of a module in their heads, with what holds their weights back.

    For each weight w, `decay` (w - `centre`)**2 / 2 is added to the mean loss, and w >= `floor`.
    Those three are views of `penalty`, by the weights' names.
    """

    def __init__(
        self, heads: Sequence[Head], rngs: Sequence[np.random.Generator], *, pretrained: bool
    ) -> None:
        self.heads, self.rngs, self.pretrained, like = heads, rngs, pretrained, trainable(heads[0])
        self.penalty = torch.zeros(3, sum(map(torch.numel, like.values())))
        self.penalty[2] = -torch.inf
        self.decay, self.centre, self.floor = (
            {name: part.numpy() for name, part in by_name(line, like).items()}
            for line in self.penalty
        )

    def __len__(self) -> int:
        return len(self.heads)

    def start_at(self, name: str, values: np.ndarray) -> None:
        """Give some weights the same values in all copies."""
        for head in self.heads:
            head.get_parameter(name).data.copy_(torch.tensor(values))

    def start_quietly(self) -> None:
        """Shrink a built-in network's output, so that it starts near what the head alone gives."""
        for head in () if self.pretrained else self.heads:
            if isinstance(head.network, networks.MLP | networks.Recurrent):
                for weights in head.network.output.parameters():
                    weights.data *= _OUTPUT_AT_START

    def penalise_network(self, l2: float) -> None:
        """Weight matrices carry the penalty. Biases, gains and a cell's recurrence are free."""
        for name, decay in self.decay.items():
            if name.startswith("network.") and decay.ndim > 1:
                decay[:] = 2 * l2
        for name, part in self.heads[0].named_modules():
            if isinstance(part, networks.Gates) and f"{name}.weight" in self.decay:
                self.decay[f"{name}.weight"][part.features :] = 0


class Objective(ABC):
    """What the copies of one fold learn: from which rows, through which head, and by which loss."""

    predicts_in_kernel: ClassVar[bool] = False  # or else a fit keeps its modules
    anneals: ClassVar[bool] = False  # whether Adam's rate falls to zero along a cosine
    stopping: ClassVar[str]  # where model.stopping is not set

    training: Any  # the fold's `rows`, the `inputs` learned from them, and their `economy`
    weight: Floats  # by row: how many rows it stands for
    outcomes: Floats  # a line for each row, as `loss` reads it
    count: float  # what an epoch's summed loss is divided by in the learning curve

    def __init__(self, model: NeuralModel, sample: Any, fold: Fold, runtime: Runtime) -> None:
        self.model, self.sample = model, sample

    @staticmethod
    @abstractmethod
    def outputs(model: NeuralModel, sample: Any) -> int:
        """The number of values that a module is asked to give for each row."""

    @staticmethod
    @abstractmethod
    def bare_head(model: NeuralModel, sample: Any, network: nn.Module) -> Head:
        """A head in which to try a module before any fold is prepared."""

    @abstractmethod
    def head(self, network: nn.Module) -> Head:
        """The head in which a copy trains."""

    @abstractmethod
    def start(self, copies: Copies) -> None:
        """Set the starting weights, the penalties and the floors."""

    @abstractmethod
    def loss(self, output: Tensor, batch: Batch) -> Tensor:
        """Each member's weighted loss, summed over a batch's rows. It holds for any fold."""

    @abstractmethod
    def fit_of(
        self, copies: Copies, weights: np.ndarray, net: Architecture | None, device: str | None
    ) -> Any:
        """The fit that averages over copies x snapshots x size `weights`, in any `net`'s layout."""

    @staticmethod
    @abstractmethod
    def figures(sample: Any, rows: Rows, forecast: Floats) -> tuple[float, float]:
        """The mean loss of a fit's forecast for some labelled rows, and its AUC or NaN."""

    def notes(self, head: Head, output: Floats) -> tuple[str, ...]:
        """On what looks wrong in a trained module's output."""
        return ()

    @property
    def series(self) -> int:
        """How many of the economy's series it learns beside."""
        return 0 if self.training.economy is None else self.training.economy.changes.shape[2]

    @property
    def targets(self) -> np.ndarray:
        """A line for each row: its weight, its outcomes, then the economy at each step."""
        changes = self.training.economy.changes if self.series else self.outcomes[:, :0]
        return np.hstack(
            [self.weight[:, None], self.outcomes, changes.reshape(len(changes), -1)], dtype="f"
        )

    def scaled(self, rows: Rows) -> Floats:
        """The windows of some rows, as the copies see them."""
        inputs = self.training.inputs
        return inputs.scaled(self.sample.windows(rows, inputs.lags))
