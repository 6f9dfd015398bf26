"""What any module is wrapped in: a linear path, and then hazards or a fan."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from ewnn import networks
from ewnn.errors import EwnnError
from ewnn.models.training.fused.layout import Architecture


class Head(nn.Module):
    """Asks a network for so many `ends`, and may add a linear path and an intercept to each.

    The `path` starts from so many newest features. A subclass says what the ends mean. Its
    `forward` takes windows and, in training, the economy's rows x steps x series changes.
    """

    def __init__(self, network: nn.Module, ends: int, path: int, *, intercept: bool) -> None:
        super().__init__()
        self.network, self.ends = network, ends
        like = next(network.parameters())
        self.path = nn.Parameter(like.new_zeros(ends, path)) if path else None
        self.intercept = nn.Parameter(like.new_zeros(ends)) if intercept else None
        if intercept and isinstance(network, networks.MLP | networks.Recurrent):
            for name, weights in network.output.named_parameters():
                weights.requires_grad &= name != "bias"  # the intercept takes its place

    def ends_of(self, windows: Tensor) -> Tensor:
        """rows x ends."""
        output, rows = self.network(windows), len(windows)
        if not (isinstance(output, Tensor) and output.shape in self._shapes(rows)):
            found = f"a {type(output).__name__}"
            if isinstance(output, Tensor):
                found = f"the shape {tuple(output.shape)}"
            raise EwnnError(
                f"{type(self.network).__name__} gave {found} for windows of the shape "
                f"{tuple(windows.shape)}, which is rows, periods and features. {self._demand(rows)}"
            )
        ends = output.reshape(rows, -1)
        if self.path is not None:
            ends = ends + windows[:, -1] @ self.path.T
        return ends if self.intercept is None else ends + self.intercept

    def _shapes(self, rows: int) -> tuple[tuple[int, ...], ...]:
        return ((rows, self.ends),)

    def _demand(self, rows: int) -> str:
        return (
            f"It must give the shape ({rows}, {self.ends}), whose width ewnn passes as `outputs`."
        )


class HazardHead(Head):
    """Turns a network's output into the log-odds of each grade of event at each step ahead.

    The network gives log-odds for the two ends of the horizon, or one figure for both, and the
    `hazards` steps lie on a line between the ends. Each of the `near_misses` lesser grades has a
    slope on the `indicator`. All grades share one `effect` of each of the economy's `series`. With
    its defaults it adds nothing, and its one step stands for the whole horizon.
    """

    def __init__(
        self,
        network: nn.Module,
        hazards: int = 0,
        path: int = 0,
        near_misses: int = 0,
        indicator: int | None = None,
        series: int = 0,
    ) -> None:
        super().__init__(network, 2 if hazards > 1 else 1, path, intercept=bool(path or hazards))
        self.steps, like = max(1, hazards), next(network.parameters())
        self.near_misses = (
            NearMisses(near_misses, self.ends, indicator).to(like) if near_misses else None
        )
        if series:
            self.effect = nn.Parameter(like.new_zeros(series))

    def forward(self, windows: Tensor, economy: Tensor | None = None) -> Tensor:
        """rows x grades x steps. The first grade is the event itself."""
        log_odds = self.ends_of(windows)[:, None]
        if self.near_misses is not None:
            log_odds = torch.cat([log_odds, self.near_misses(log_odds, windows[:, -1])], 1)
        if self.steps > 1:
            near, far = log_odds.split(1, 2)
            log_odds = near + (far - near) * torch.linspace(0, 1, self.steps, device=near.device)
        return log_odds if economy is None else log_odds + (economy @ self.effect)[:, None]

    def _shapes(self, rows: int) -> tuple[tuple[int, ...], ...]:
        return (rows,), (rows, 1), (rows, self.ends)

    def _demand(self, rows: int) -> str:
        both = f", or ({rows}, 2) for the first and the last step ahead" * (self.ends == 2)
        return f"It must give one logit per row: the shape ({rows},) or ({rows}, 1){both}."


class FanHead(Head):
    """Turns a network's output into the quantiles of a change at each step ahead.

    For each step, one end is the median. Each other end, made positive, is the gap from a level to
    its neighbour on the median's side, so levels cannot cross. Each of the economy's `series` has
    an end for each level too. Those add up to sensitivities that move the fan toward its `adverse`
    side, -1 or 1, and most of all the levels on that side.
    """

    def __init__(
        self,
        network: nn.Module,
        steps: int,
        levels: Sequence[float],
        path: int,
        series: int = 0,
        adverse: int = -1,
    ) -> None:
        super().__init__(network, (steps + series) * len(levels), path, intercept=True)
        self.steps, self.series, self.adverse = steps, series, adverse
        self.median = levels.index(0.5)

    def forward(self, windows: Tensor, economy: Tensor | None = None) -> Tensor:
        """rows x (steps, then the series' sensitivities) x levels."""
        ends = self.ends_of(windows).unflatten(1, (self.steps + self.series, -1))
        is_median, outward, toward_adverse = self.sums()
        positive = softplus(ends)
        fan = ends.where(is_median.to(ends.device), positive)[:, : self.steps] @ outward.to(ends)
        if not self.series:
            return fan
        sensitivity = positive[:, self.steps :] @ toward_adverse.to(ends)
        return torch.cat([fan if economy is None else fan + economy @ sensitivity, sensitivity], 1)

    def sums(self) -> tuple[Tensor, Tensor, Tensor]:
        """Which end is the median; and ends x levels, what each adds to a level and its slope."""
        return _sums(self.ends // (self.steps + self.series), self.median, self.adverse)


@cache
def _sums(levels: int, median: int, adverse: int) -> tuple[Tensor, Tensor, Tensor]:
    """Running sums along so short an axis are quickest as matrix products."""
    place = np.arange(levels)
    side, beyond = np.sign(place - median)[:, None], place - place[:, None]
    outward, toward = side * (side * beyond >= 0) + (side == 0), adverse * (adverse * beyond >= 0)
    return torch.tensor(place == median), torch.tensor(outward * 1.0), torch.tensor(toward * 1.0)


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


def part_of_states(module: nn.Module, name: str, vectors: np.ndarray) -> np.ndarray:
    """One tensor's values in each of a module's (..., size) state vectors."""
    return by_name(torch.from_numpy(vectors), _tensors(module))[name].numpy()


def built_in_head(net: Architecture) -> HazardHead:
    """The module that an Architecture describes."""
    with torch.random.fork_rng([]):
        network = getattr(networks, net.cell.upper())(net.features, net.lags, **net.arguments)
    return HazardHead(network, net.hazards, net.path)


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
    parts += side_by_side("effect")
    parts += side_by_side("near_misses.scale", "near_misses.intercept", "near_misses.slope")
    return torch.cat(parts).numpy()
