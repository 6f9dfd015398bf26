"""Torch modules as Models: the four built-in networks, and any module of a user's own.

Both hand their folds to the one trainer in training/. Importing this file does not import torch.
"""

import inspect
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np

from ewnn.data.fans import FanSample
from ewnn.data.sample import Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Fit, Lags, Runtime, fingerprint
from ewnn.models.own import Adapter, definition_of
from ewnn.models.training.base import STOPPINGS, NeuralModel
from ewnn.models.training.fused.layout import GATES, TYINGS, Architecture
from ewnn.settings import Flag, OneOf, Whole, path_of
from ewnn.validation import Fold

MAX_FOLD_BYTES = 4 * 2**30
SIZES = ("features", "window")  # what a class or function is told of the data
CELLS = {f"ewnn.networks.{cell.upper()}": cell for cell in GATES}
# A LightningModule brings its own optimiser and loss.
_OF_OUR_TRAINING = (
    *("learning_rate", "l2", "batched", "engine"),
    *("guided", "hazard", "anchor", "ridge", "anchor_ridge", "near_misses", "logit_share"),
)
_CHANGED = "ewnn.networks.{} has been changed, so it trained on the torch engine."


@dataclass(frozen=True, kw_only=True)
class Network(NeuralModel):
    """`model=mlp`, `rnn`, `lstm` or `gru`: a class of `ewnn.networks`, which the kernel can run.

    Parameters
    ----------
    cell : str
        `mlp`, `rnn`, `lstm` or `gru`.
    units, tying, cell_state
        The arguments of that class. `NeuralModel` has the other settings.
    """

    cell: Annotated[str, OneOf(GATES)] = "lstm"
    units: Annotated[int, Whole(1, 1024)] = 10
    tying: Annotated[str, OneOf(TYINGS)] = "tied"
    cell_state: Flag = False
    seeds: Annotated[int, Whole(1, 1000)] = 5
    stopping: Annotated[str, OneOf(STOPPINGS)] = "average"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cell_state and self.cell != "lstm":
            raise EwnnError("model.cell_state applies to model=lstm only.")
        if self.tying != "tied" and self.cell == "mlp":
            raise EwnnError("model.tying applies to rnn, lstm and gru only.")

    @property
    def name(self) -> str:
        return self.cell

    def architecture(self, sample: Sample) -> Architecture:
        """The shape of its networks on this sample."""
        sizes = (sample.values.shape[1], self.lags_in(sample), self.units)
        return Architecture(
            self.cell, *sizes, self.tying, self.cell_state, self.guided, self.hazards_in(sample)
        )

    def load(self, runtime: Runtime) -> None:
        from ewnn.models.training.fused import passes

        super().load(runtime)
        tiny = Architecture("mlp", 1, 1, 1)  # numba imports much more on its first call
        passes.probabilities(tiny, np.zeros((1, 1, 4), "f"), np.zeros((1, 1, 1), "f"), 1)

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        net, name = self.architecture(sample), self.cell.upper()
        if (size := 4 * self.seeds * net.size * (self.epochs + 8)) > MAX_FOLD_BYTES:
            raise EwnnError(
                f"One fold's networks need {size / 2**30:.0f} GB, past the limit of "
                f"{MAX_FOLD_BYTES // 2**30}. Lower model.seeds, model.units or model.epochs."
            )
        # These import torch and Lightning, which take seconds.
        from ewnn import networks
        from ewnn.models.training import trainer
        from ewnn.models.training.folds import Setup, objective_of
        from ewnn.models.training.fused.training import is_unchanged
        from ewnn.models.training.modules import ModuleFactory

        objective = objective_of(sample)
        sizes: dict[str, Any] = {"features": net.features, "window": net.lags}
        arguments = sizes | net.arguments | {"outputs": objective.outputs(self, sample)}
        source, head = getattr(networks, name), partial(objective.bare_head, self, sample)
        factory = ModuleFactory(self.name, source, arguments, head=head, takes_rng=True, **sizes)
        if not (fusable := is_unchanged(net)):
            factory.notes = (_CHANGED.format(name),)
        setup = Setup(self, sample, runtime, factory, net if fusable else None)
        return trainer.fit_folds(setup, folds)


def is_module(thing: Any) -> bool:
    """Whether an object is a torch module, or a class of them."""
    torch = sys.modules.get("torch")
    kind = thing if inspect.isclass(thing) else type(thing)
    return torch is not None and issubclass(kind, torch.nn.Module)


def _is_built(thing: Any) -> bool:
    return is_module(thing) and not inspect.isclass(thing)


def trains_itself(thing: Any) -> bool:
    """Whether a module, or its class, is a LightningModule with a training_step of its own."""
    kinds = (thing if inspect.isclass(thing) else type(thing)).__mro__
    bases = [kind for kind in kinds if kind.__name__ == "LightningModule"]
    if not bases:
        return False
    if bases[-1].__module__.startswith("lightning."):
        raise EwnnError(
            f"{kinds[0].__name__} derives from the package lightning, and ewnn trains with "
            "pytorch_lightning. Write `import pytorch_lightning as L` in its place."
        )
    return any("training_step" in vars(kind) for kind in kinds[: kinds.index(bases[-1])])


def cell_of(thing: Any) -> str | None:
    """Which of the built-in networks a class derives from; `cell` for a new recurrent cell."""
    paths = [path_of(kind) for kind in thing.__mro__] if inspect.isclass(thing) else []
    known = CELLS | {"ewnn.networks.Recurrent": "cell"}
    return next((known[path] for path in paths if path in known), None)


@dataclass(frozen=True, kw_only=True, repr=False)
class ModuleModel(Adapter, NeuralModel):
    """Any other torch module. Each fold trains fresh copies of `source`.

    Parameters
    ----------
    batched : bool
        Train the copies together through torch.func, if the module allows it.
    pretrained : bool
        Start every copy from the weights that the module came with. `NeuralModel` has the other
        settings.
    """

    lags: Lags = None
    batched: Flag = True
    pretrained: Flag = False

    shared_keys = ("epochs", "batch_size", "learning_rate")

    def __post_init__(self) -> None:
        super().__post_init__()
        if sizes := [key for key in SIZES if key in self.arguments]:
            raise EwnnError(f"model.{sizes[0]} is taken from the data. Leave it out.")
        if trains_itself(definition_of(self.source)):
            self._refuse_idle_keys()

    @property
    def _is_object(self) -> bool:
        return _is_built(self.source)

    @cached_property
    def _parameters(self) -> list[inspect.Parameter]:
        return [] if self._is_object else [*inspect.signature(self.source).parameters.values()]

    def source_keys(self) -> list[str]:
        starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        return [item.name for item in self._parameters if item.kind not in starred]

    def takes_any_key(self) -> bool:
        return any(item.kind is item.VAR_KEYWORD for item in self._parameters)

    @cached_property
    def settings(self) -> dict[str, Any]:
        idle = _OF_OUR_TRAINING if trains_itself(definition_of(self.source)) else ()
        every = super().settings
        if self.pretrained:  # finished work is filed under the settings
            given = [part for part in super().parts() if _is_built(part)]
            weights = (each for part in given for each in part.state_dict().values())
            every = every | {
                "weights": fingerprint(*(each.cpu().double().numpy() for each in weights))
            }
        return {key: every[key] for key in every if key not in idle or key in self.arguments}

    def parts(self) -> list[Any]:
        return [*super().parts(), *(self.source.modules() if self._is_object else ())]

    @property
    def learns_economy(self) -> bool:
        return not trains_itself(definition_of(self.source))

    @property
    def optimistic(self) -> str | None:
        from ewnn.models.training.modules import keeps_trained_weights

        if self.pretrained:
            return "the module was trained beforehand, perhaps on the test rows"
        if any(is_module(part) and keeps_trained_weights(part) for part in super().parts()):
            return "some of the module's weights were trained beforehand, perhaps on the test rows"
        return super().optimistic

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        # These import torch and Lightning, which take seconds.
        from ewnn.models.training import self_training, trainer
        from ewnn.models.training.folds import Setup, objective_of
        from ewnn.models.training.modules import ModuleFactory

        sizes = dict(zip(SIZES, (sample.values.shape[1], self.lags_in(sample)), strict=True))
        self.check(sample)
        objective, cell = objective_of(sample), cell_of(self.source)
        outputs = objective.outputs(self, sample)
        offered: dict[str, Any] = {"outputs": outputs} if outputs > 1 else {}
        if cell == "mlp" and self.guided:
            offered["activation"] = "tanh"

        def takes(key: str) -> bool:
            passes_on = self.takes_any_key() and (key in SIZES or cell is not None)
            return key in self.source_keys() or passes_on

        arguments = {key: value for key, value in (offered | sizes).items() if takes(key)}
        factory = ModuleFactory(
            self.name,
            self.source,
            {**arguments, **self.arguments},
            head=partial(objective.bare_head, self, sample),
            takes_rng=cell is not None and takes("rng"),
            pretrained=self.pretrained,
            **sizes,
        )
        settings = {key: value for key, value in runtime.trainer.items() if key != "max_epochs"}
        setup = Setup(self, sample, replace(runtime, trainer=settings), factory)
        if not trains_itself(factory.example):
            return trainer.fit_folds(setup, folds, batched=self.batched)
        self._refuse_fans(sample)
        self._refuse_idle_keys()
        settled = replace(self, seeds=self.seeds or 1, stopping=self.stopping or "last")
        return self_training.fit_folds(replace(setup, model=settled), folds)

    def check(self, sample: Sample) -> None:
        if trains_itself(definition_of(self.source)):
            self._refuse_fans(sample)

    def _refuse_fans(self, sample: Sample) -> None:
        if isinstance(sample, FanSample):
            raise EwnnError(
                f"{self.name} has a training_step of its own, which learns events. For "
                "target=quantiles give a torch module that takes `outputs`."
            )

    def _refuse_idle_keys(self) -> None:
        if idle := [key for key in _OF_OUR_TRAINING if key in self.given]:
            raise EwnnError(
                f"model.{idle[0]} does not apply to {self.name}, which has its own optimiser and "
                "loss. Make it an argument of the class, or leave it out. A module without a "
                "training_step takes every setting."
            )
        if self.stopping == "test":
            raise EwnnError(f"model.stopping=test does not apply to {self.name}. Use holdout.")
