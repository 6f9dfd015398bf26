"""What any module is wrapped in: the signed linear path, the hazard steps and the near misses."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ewnn import networks
from ewnn.errors import EwnnError
from ewnn.models.training.fused.layout import Architecture


class Head(nn.Module):
    """Turns a network's output into the log-odds of each grade of event at each step ahead.

    The network gives log-odds for the two ends of the horizon, or one figure for both. A guided
    head adds a linear `path` from so many newest features, and the `hazards` steps lie on a line
    between the ends. Each of the `near_misses` lesser grades has a slope on the `indicator`. With
    its defaults a head adds nothing, and its one step stands for the whole horizon.
    """

    def __init__(
        self,
        network: nn.Module,
        hazards: int = 0,
        path: int = 0,
        near_misses: int = 0,
        indicator: int | None = None,
    ) -> None:
        super().__init__()
        self.network, self.steps = network, max(1, hazards)
        self.ends = min(self.steps, 2)
        like = next(network.parameters())
        self.path = nn.Parameter(like.new_zeros(self.ends, path)) if path else None
        self.intercept = nn.Parameter(like.new_zeros(self.ends)) if path or hazards else None
        self.near_misses = (
            NearMisses(near_misses, self.ends, indicator).to(like) if near_misses else None
        )
        if self.intercept is not None and isinstance(network, networks.MLP | networks.Recurrent):
            for name, weights in network.output.named_parameters():
                weights.requires_grad &= name != "bias"  # the intercept takes its place

    def forward(self, windows: Tensor) -> Tensor:
        """rows x grades x steps. The first grade is the event itself."""
        ends, newest = self._checked(self.network(windows), windows), windows[:, -1]
        if self.path is not None:
            ends = ends + newest @ self.path.T
        if self.intercept is not None:
            ends = ends + self.intercept
        ends = ends[:, None]
        if self.near_misses is not None:
            ends = torch.cat([ends, self.near_misses(ends, newest)], 1)
        if self.steps == 1:
            return ends
        near, far = ends.split(1, 2)
        return near + (far - near) * torch.linspace(0, 1, self.steps, device=ends.device)

    def _checked(self, output: Any, windows: Tensor) -> Tensor:
        rows = len(windows)
        if isinstance(output, Tensor) and output.shape in ((rows,), (rows, 1), (rows, self.ends)):
            return output.reshape(rows, -1)
        found = f"a {type(output).__name__}"
        if isinstance(output, Tensor):
            found = f"the shape {tuple(output.shape)}"
        both = f", or ({rows}, 2) for the first and the last step ahead" * (self.ends == 2)
        raise EwnnError(
            f"{type(self.network).__name__} gave {found} for windows of the shape "
            f"{tuple(windows.shape)}, which is rows, periods and features. It must give one logit "
            f"per row: the shape ({rows},) or ({rows}, 1){both}."
        )


class NearMisses(nn.Module):
    """A lesser grade's log-odds are the event's times a scale, plus an intercept and a slope."""

    def __init__(self, grades: int, ends: int, indicator: int | None) -> None:
        super().__init__()
        self.indicator = indicator
        self.scale = nn.Parameter(torch.ones(grades, 1))
        self.intercept = nn.Parameter(torch.zeros(grades, ends))
        self.slope = nn.Parameter(torch.zeros(grades, ends))

    def forward(self, ends: Tensor, newest: Tensor) -> Tensor:
        """rows x grades x ends, from the event's log-odds and the newest features."""
        shifted = self.scale * ends + self.intercept
        if self.indicator is None:
            return shifted
        return shifted + self.slope * newest[:, self.indicator, None, None]


def trainable(module: nn.Module) -> dict[str, Tensor]:
    """The weights that training changes. A member's weight vector holds them in this order."""
    return {name: weights for name, weights in module.named_parameters() if weights.requires_grad}


def by_name(vectors: Tensor, like: dict[str, Tensor]) -> dict[str, Tensor]:
    """Views of (..., size) `vectors`, one in the shape of each tensor of `like`."""
    parts = vectors.split([tensor.numel() for tensor in like.values()], -1)
    pairs = zip(like.items(), parts, strict=True)
    return {name: part.view(part.shape[:-1] + tensor.shape) for (name, tensor), part in pairs}


def _tensors(module: nn.Module) -> dict[str, Tensor]:
    return {name: item for name, item in module.state_dict().items() if isinstance(item, Tensor)}


def state_vector(module: nn.Module) -> np.ndarray:
    """A copy of all weights and buffers, in 64 bits unless 32 hold them exactly."""
    tensors = _tensors(module).values()
    dtype = torch.float32 if all(each.dtype == torch.float32 for each in tensors) else torch.float64
    return torch.cat([each.flatten().cpu().to(dtype) for each in tensors]).numpy()


def load_state_vector(module: nn.Module, vector: np.ndarray) -> None:
    """The reverse of `state_vector`."""
    tensors = _tensors(module)
    for name, values in by_name(torch.tensor(vector), tensors).items():
        tensors[name].copy_(values)


def built_in_head(net: Architecture) -> Head:
    """The module that an Architecture describes."""
    with torch.random.fork_rng([]):
        network = getattr(networks, net.cell.upper())(net.features, net.lags, **net.arguments)
    return Head(network, net.hazards, net.path)


def places_in_kernel(head: Head) -> np.ndarray:
    """For a built-in network, where each weight of the kernel's layout is in the weight vector."""
    weights = trainable(head)
    places = by_name(torch.arange(sum(map(torch.numel, weights.values()))), weights)

    def side_by_side(*names: str) -> list[Tensor]:
        parts = [places[name] for name in names if name in places]
        return [torch.column_stack(parts).flatten()] if parts else []

    parts = side_by_side("network.hidden.weight", "network.hidden.bias")
    for number in range(len(getattr(head.network, "gates", ()))):
        places[f"network.gates.{number}.weight"] = places[f"network.gates.{number}.weight"].T
        parts += side_by_side(f"network.gates.{number}.weight", f"network.gates.{number}.bias")
    parts += side_by_side("network.output.weight", "path", "intercept", "network.output.bias")
    parts += side_by_side("near_misses.scale", "near_misses.intercept", "near_misses.slope")
    return torch.cat(parts).numpy()
