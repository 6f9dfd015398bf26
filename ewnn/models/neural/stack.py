"""One LightningModule that trains a whole stack of networks.

Members share nothing: each has its own rows, order of batches, scaling, gradient norm and Adam
step count. A member with fewer rows sits out the last steps of an epoch.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ewnn.environment import cores
from ewnn.models.neural import cells
from ewnn.models.neural.architecture import Architecture, Singles
from ewnn.models.neural.members import Member, Optimiser


class Data(NamedTuple):
    values: Any  # Sample.values
    labels: Any  # for each line of values, the label of the window that ends there
    counts: Any  # each member's number of training rows
    scaling: Any  # members x (low, high, centre, factor) x features
    decay: Any  # the L2 penalty's slope, per unit of each weight


class State(NamedTuple):
    weights: Any
    mean: Any  # Adam's moments
    square: Any
    steps: Any


class Stack(LightningModule):
    """A Lightning step is a whole epoch, so that no hook or log runs between batches."""

    weights: Tensor
    snapshots: Tensor  # members x epochs x size: the weights after each epoch
    epochs_done: Tensor

    def __init__(
        self,
        net: Architecture,
        members: Sequence[Member],
        values: Singles,
        labels: Singles,
        *,
        optimiser: Optimiser,
        l2: float,
        epochs: int,
        fused: bool,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.net, self.members, self.optimiser, self.fused = net, members, optimiser, fused
        self.counts = np.array([len(member.ends) for member in members])
        self.epochs_drawn = 0

        scaling = np.stack([member.scaling for member in members])
        data = Data(values, labels, self.counts, scaling, 2 * l2 * net.penalised())
        for name, array in data._asdict().items():
            self.register_buffer(f"data_{name}", torch.from_numpy(array), persistent=False)
        weights = torch.from_numpy(np.stack([net.initial(member.rng) for member in members]))
        zeros = torch.zeros_like(weights)
        state = State(weights, zeros, zeros.clone(), torch.zeros(len(members), dtype=torch.int64))
        for name, tensor in state._asdict().items():
            self.register_buffer(name, tensor)
        self.register_buffer("snapshots", torch.zeros(len(members), epochs, net.size))
        self.register_buffer("epochs_done", torch.tensor(0))

    @property
    def data(self) -> Data:
        return Data(*(self.get_buffer(f"data_{name}") for name in Data._fields))

    @property
    def state(self) -> State:
        return State(*map(self.get_buffer, State._fields))

    def configure_optimizers(self) -> None:
        """None: torch's Adam has one step count for all members, so `update` does its work."""

    def training_step(self, epoch: int) -> None:
        order = self.order(epoch)
        if self.fused:
            self.fused_epoch(order)
        else:
            self.torch_epoch(torch.from_numpy(order).to(self.weights.device))
        self.snapshots[:, epoch] = self.weights
        self.epochs_done += 1

    def order(self, epoch: int) -> np.ndarray:
        """members x rows: the lines of `values` that end each member's windows, shuffled."""
        order = np.empty((len(self.members), self.counts.max()), dtype=np.int64)
        while self.epochs_drawn <= epoch:  # a resumed stack replays the draws that it missed
            for line, member in zip(order, self.members, strict=True):
                line[: len(member.ends)] = member.rng.permutation(member.ends)
                line[len(member.ends) :] = member.ends[0]
            self.epochs_drawn += 1
        return order

    def fused_epoch(self, order: np.ndarray) -> None:
        from ewnn.models.neural import fused
        from ewnn.models.neural.kernels import in_threads

        layout = fused.layout_of(self.net)
        data = Data(*(tensor.numpy() for tensor in self.data))
        data = data._replace(values=data.values.reshape(-1))
        state = State(*(tensor.numpy() for tensor in self.state))

        def work(first: int, stop: int) -> None:
            torch.set_flush_denormal(True)  # holds for one thread
            tape = fused.new_tape(layout)
            fused.train_epoch(layout, tape, data, state, self.optimiser, order, first, stop)

        in_threads(work, self.counts, min(cores(), len(self.counts)))

    def torch_epoch(self, order: Tensor) -> None:
        size = self.optimiser.batch_size
        real = torch.arange(order.shape[1], device=order.device) < self.data.counts[:, None]
        data, state = self.data, self.state
        for ends, mask in zip(order.split(size, 1), real.split(size, 1), strict=True):
            self.update(state, self.gradient(data, ends, mask), mask[:, 0])

    def losses(self, data: Data, weights: Tensor, ends: Tensor, mask: Tensor) -> Tensor:
        """Each member's mean cross-entropy over its rows in `mask`."""
        back = torch.arange(1 - self.net.lags, 1, device=ends.device)
        low, high, centre, factor = data.scaling[:, :, None, None].unbind(1)
        windows = (data.values[ends[:, :, None] + back].clamp(low, high) - centre) * factor
        logits = cells.logits(self.net, weights, windows)
        losses = binary_cross_entropy_with_logits(logits, data.labels[ends], reduction="none")
        return (losses * mask).sum(1) / mask.sum(1).clamp(min=1)

    def gradient(self, data: Data, ends: Tensor, mask: Tensor) -> Tensor:
        weights = self.weights.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(self.losses(data, weights, ends, mask).sum(), weights)
        return gradient.addcmul_(data.decay, self.weights)

    def update(self, state: State, gradient: Tensor, active: Tensor) -> None:
        """Adam's step, for the active members only."""
        adam = self.optimiser
        if adam.gradient_clip > 0:
            norm = gradient.norm(dim=1, keepdim=True)
            gradient *= (adam.gradient_clip / (norm + 1e-6)).clamp(max=1)
        state.steps.add_(active)
        on = active[:, None].to(gradient.dtype)
        steps = state.steps[:, None].clamp(min=1).to(gradient.dtype)
        state.mean.addcmul_(gradient - state.mean, on * (1 - adam.beta1))
        state.square.addcmul_(gradient.square_().sub_(state.square), on * (1 - adam.beta2))
        spread = (state.square / (1 - adam.beta2**steps)).sqrt_().add_(adam.eps)
        rate = on * adam.learning_rate / (1 - adam.beta1**steps)
        state.weights.addcdiv_(state.mean * rate, spread, value=-1)

    @torch.no_grad()
    def training_loss(self, rows: int = 512) -> float:
        """The members' mean loss on evenly spaced training rows, for loggers."""
        picks = [m.ends[np.linspace(0, len(m.ends) - 1, rows).astype(int)] for m in self.members]
        ends = torch.from_numpy(np.stack(picks)).to(self.weights.device)
        return float(self.losses(self.data, self.weights, ends, torch.ones_like(ends)).mean())
