"""What the trainer is given and what it gives back: a network's settings, and its fits.

Importing this file does not import torch, and a saved built-in network predicts without it.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Lags
from ewnn.models.fans import FanFit
from ewnn.models.guidance import Guidable, HazardFit, chances
from ewnn.models.training.fused.layout import FUSED_UP_TO_UNITS, Architecture, single
from ewnn.settings import Flag, Number, OneOf, Whole
from ewnn.validation import Fold

STOPPINGS = ("average", "last", "holdout", "test")
_EPOCHS_SKETCHED = 4


class DivergedError(EwnnError):
    """The weights are no longer finite."""


@dataclass(frozen=True, kw_only=True)
class NeuralModel(Guidable):
    """The settings of every torch module, besides those of `Model` and `Guidable`.

    Parameters
    ----------
    scale : bool
        Standardise the inputs on the training rows. A guided network scales them robustly instead.
    seeds : int, optional
        The number of copies whose probabilities are averaged: 5, or 1 for a LightningModule.
    epochs, batch_size, learning_rate
        Those of Adam.
    l2 : float, optional
        The penalty on squared weights: 0.001; 0.01 for an MLP with several lags; if guided, what
        `ridge` comes to.
    gradient_clip : float, optional
        The largest norm of one copy's gradient.
    stopping : str, optional
        `average` over the epochs, or take the `last` (the default for quantiles and for a
        LightningModule), the best on a `holdout`, or the best on the `test` rows, which is
        optimistic.
    engine : str
        `torch`, `fused`, or `auto`, which takes the fused engine wherever that is faster.
    near_misses : bool
        Whether a hazard network also learns from the lesser events of `data.near_misses`.
    logit_share : float
        The guided logit's share in a guided network's log-odds, from 0 to 1.
    """

    lags: Lags = None
    scale: Flag = True
    seeds: Annotated[int | None, Whole(1, 1000)] = None
    epochs: Annotated[int, Whole(1, 10_000)] = 100
    batch_size: Annotated[int, Whole()] = 16
    learning_rate: Annotated[float, Number()] = 0.01
    l2: Annotated[float | None, Number(closed=True)] = None
    gradient_clip: Annotated[float | None, Number()] = None
    stopping: Annotated[str | None, OneOf(STOPPINGS)] = None
    engine: Annotated[str, OneOf(("auto", "fused", "torch"))] = "auto"
    near_misses: Flag = True
    logit_share: Annotated[float, Number(0, 1, closed=True)] = 0.0
    flexible = True
    learns = ("event", "quantiles")
    slow_import = "ewnn.models.training.trainer"

    @property
    def optimistic(self) -> str | None:
        if self.stopping == "test":
            return "training stops at the epoch that scores best on the test rows"
        return None

    @property
    def learns_near_misses(self) -> bool:
        return self.hazard and self.near_misses

    @property
    def learns_economy(self) -> bool:
        """For quantiles always, and for events if it has hazards."""
        return True

    def events_learned(self, sample: Sample, fold: Fold) -> Floats:
        if isinstance(sample, FanSample):  # it has no hazards
            return sample.label[fold.train]
        return super().events_learned(sample, fold)

    def hazards_in(self, sample: Sample) -> int:
        """The steps ahead that have a hazard of their own."""
        return sample.horizon.last if self.hazard else 0

    def seeds_of(self, fold: Fold) -> range:
        """Inner folds only place a threshold or score a trial, so one copy will do."""
        return range(1 if fold.role == "inner" else self.seeds or 5)


@dataclass(frozen=True, eq=False, kw_only=True)
class NeuralFit(HazardFit):
    """Networks after each of their kept epochs. The probability is the mean over all of them."""

    weights: Any  # for each seed, kept epochs x size
    first_step: int = 1  # of the hazards that make up the probability

    def __post_init__(self) -> None:
        if self.first_step not in range(1, max(1, self.hazards) + 1):
            raise ValueError("the horizon does not match the network")

    @abstractmethod
    def _chances(self, scaled: Floats, first: int) -> np.ndarray:
        """seeds x steps x rows: the chance of an event from step `first` to each later one."""

    def _by_step(self, windows: Floats, first: int | None) -> np.ndarray:
        return self._chances(self.inputs.scaled(windows), first or self.first_step)


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkFit(NeuralFit):
    """An MLP, RNN, LSTM or GRU, as weights in the kernel's layout."""

    net: Architecture
    device: str | None = field(default=None, repr=False)  # None: a CPU, by the faster path

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (self.inputs.lags, len(self.inputs.used), self.weights.shape[2:])
        if shape != (self.net.lags, self.net.features, (self.net.size,)) or not self.weights.size:
            raise ValueError("the weights do not match the network")

    @property
    def hazards(self) -> int:
        return self.net.hazards

    def sketch(self) -> Self:
        """With a few of the kept epochs, evenly spaced."""
        stride = max(1, self.weights.shape[1] // _EPOCHS_SKETCHED)
        return replace(self, weights=self.weights[:, stride // 2 :: stride])

    def _chances(self, scaled: Floats, first: int) -> np.ndarray:
        # Each engine is slow to import.
        if self.device is None and self.net.units <= FUSED_UP_TO_UNITS:
            from ewnn.models.training.fused import passes

            return passes.probabilities(self.net, self.weights, single(scaled), first)
        from ewnn.models.training import modules

        return modules.probabilities(self.net, self.weights, single(scaled), first, self.device)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModuleFit(NeuralFit):
    """Any other module: a copy in its Head for each seed, and their state vectors."""

    modules: tuple[Any, ...]
    hazard: bool = False
    logit: Floats | None = None  # the guided logit: ends x (features, then a constant)
    logit_share: float = 0.0

    @classmethod
    def from_state_dicts(
        cls, modules: Sequence[Any], epochs: Sequence[Sequence[Any]], **fields: Any
    ) -> Self:
        """From format version 2, which held bare modules and each kept epoch's state_dict."""
        from ewnn.models.training.head import HazardHead, state_vector

        def vector(module: Any, state: Any) -> np.ndarray:
            module.load_state_dict(state)
            return state_vector(module)

        weights = tuple(
            np.stack([vector(module, state) for state in kept or [module.state_dict()]])
            for module, kept in zip(modules, epochs, strict=True)
        )
        return cls(modules=tuple(map(HazardHead, modules)), weights=weights, **fields)

    @property
    def hazards(self) -> int:
        return self.modules[0].steps if self.hazard else 0

    def _chances(self, scaled: Floats, first: int) -> np.ndarray:
        steps, of_logit = self.modules[0].steps, np.zeros(1)
        if self.logit is not None:
            of_logit = np.einsum("rf,ef->re", scaled[:, -1], self.logit[:, :-1]) + self.logit[:, -1]
        found = np.zeros((len(self.modules), len(scaled), steps - first + 1))
        for mean, head, kept in zip(found, self.modules, self.weights, strict=True):
            for output in _outputs(head, kept, scaled):
                ends = output[:, 0, [0, -1][: head.ends]]
                ends += self.logit_share * (of_logit - ends)
                mean += chances(ends, first, steps) / len(kept)
        return found.transpose(0, 2, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModuleFanFit(FanFit):
    """A copy in its FanHead for each seed. A level is its mean over seeds and kept epochs."""

    modules: tuple[Any, ...]
    weights: Any  # for each seed, kept epochs x the size of its state vector
    unit: float  # in which the heads give changes

    def _changes(self, windows: Floats, steps: slice) -> Floats:
        scaled = self.inputs.scaled(windows)
        each = zip(self.modules, self.weights, strict=True)
        lines = np.array([sum(_outputs(head, kept, scaled)) / len(kept) for head, kept in each])
        fans, sensitivities = np.split(self.unit * lines, [self.modules[0].steps], axis=2)
        fans = fans[:, :, steps, :, None]
        slopes = sensitivities.swapaxes(2, 3)[:, :, None].repeat(fans.shape[2], axis=2)
        return np.concatenate([fans, slopes], axis=-1)


def _outputs(head: Any, kept: np.ndarray, scaled: Floats) -> Iterator[Floats]:
    """What a head gives after each of its kept epochs."""
    from ewnn.models.training.head import load_state_vector
    from ewnn.models.training.modules import output_of

    for vector in kept:
        load_state_vector(head, vector)
        if np.isnan(output := output_of(head, scaled)).any():
            raise DivergedError(
                f"{type(head.network).__name__} gives outputs that are not numbers. Try a lower "
                "learning rate, model.gradient_clip=1 or model.clip=0.01."
            )
        yield output
