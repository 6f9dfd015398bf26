"""One fold's copies of a module, and which of their epochs are kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from ewnn.data.fans import FanSample
from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Fit, Runtime
from ewnn.models.own import check_rows_apart
from ewnn.models.training.base import DivergedError, NeuralModel
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.hazards import Hazards
from ewnn.models.training.head import places_in_kernel, state_vector
from ewnn.models.training.modules import ModuleFactory, output_of
from ewnn.models.training.objective import Copies, Objective
from ewnn.models.training.pinball import Pinball
from ewnn.validation import Fold
from ewnn.validation.splitters import inner_folds

FIGURES = ("train_loss", "val_loss", "val_auc")
UNVALIDATED = "Too few events to set some aside, so there are no validation figures."
_COMPANIONS = 5  # the most built-in networks that a fold trains only to be validated
_EPOCHS_KEPT = 12  # at most, for the average of a module that the kernel cannot score


def objective_of(sample: Sample) -> type[Objective]:
    """The one place where training asks what the target is."""
    return Pinball if isinstance(sample, FanSample) else Hazards


@dataclass(frozen=True)
class Setup:
    """What all folds of one model share."""

    model: NeuralModel
    sample: Sample
    runtime: Runtime
    factory: ModuleFactory
    kernel: Architecture | None = None  # only for one of the four built-in classes, unchanged
    device: str | None = None  # of the torch engine; None is the fused engine
    dtype: torch.dtype | None = None  # None leaves the module's own

    @property
    def objective(self) -> type[Objective]:
        """That of the sample's target."""
        return objective_of(self.sample)

    @property
    def net(self) -> Architecture | None:
        """The kernel's network, if fits hold their weights in its layout and predict through it."""
        return self.kernel if self.objective.predicts_in_kernel else None

    @property
    def stopping(self) -> str:
        """The model's, or else the objective's."""
        return self.model.stopping or self.objective.stopping

    @cached_property
    def fingerprint(self) -> str:
        """The model's, which takes a pass over the whole sample."""
        return self.model.fingerprint(self.sample, self.runtime)


class Ensemble(Copies):
    """Copies that learn from the same rows, and differ only in their random numbers."""

    weights: torch.Tensor  # copies x size, once a Stack holds them

    def __init__(self, setup: Setup, fold: Fold, seeds: range) -> None:
        self.setup = setup
        self.objective = setup.objective(setup.model, setup.sample, fold, setup.runtime)
        self.training = self.objective.training
        rngs = [setup.runtime.rng(fold, 1 + seed) for seed in seeds]
        heads = [self.objective.head(setup.factory.new(rng)) for rng in rngs]
        super().__init__(heads, rngs, pretrained=setup.factory.pretrained)
        self.objective.start(self)

    @cached_property
    def ends(self) -> Rows:
        """The lines of Sample.values at which the training windows end."""
        return self.setup.sample.position[self.training.rows]

    @cached_property
    def lines(self) -> Rows:
        """The lines of Sample.values that lie in some training window, in order."""
        needed = np.zeros(self.ends.max() + 1, dtype=bool)
        for back in range(self.training.inputs.lags):
            needed[self.ends - back] = True
        return np.flatnonzero(needed)

    def snapshot(self) -> np.ndarray:
        """copies x size: all that they have learned so far."""
        if (net := self.setup.net) is not None:  # in the kernel's layout, without near misses
            places = self._places[: net.size + self.objective.series]
            return self.weights.cpu().float().numpy().take(places, axis=1)
        return np.stack([state_vector(head) for head in self.heads])

    def fit_of(self, weights: np.ndarray) -> Any:
        """The fit that averages over some snapshots, given as copies x snapshots x size."""
        return self.objective.fit_of(self, weights, self.setup.net, self.setup.device)

    def checks_after_training(self) -> tuple[str, ...]:
        """Refuse what only trained weights can show to be wrong, and give notes on the rest."""
        if self.setup.net is not None:
            if not self.weights.isfinite().all():
                raise DivergedError(
                    "Training diverged. Set model.scale=true, model.clip=0.01 or a lower "
                    "model.learning_rate."
                )
            return ()
        head, windows = self.heads[0], self.objective.scaled(self.training.rows[:64])
        check_rows_apart(self.setup.model.name, lambda x: output_of(head, x).T, windows)
        return (*self.setup.factory.notes, *self.objective.notes(head, output_of(head, windows)))

    @cached_property
    def _places(self) -> np.ndarray:
        return places_in_kernel(self.heads[0])


class FoldTraining:
    """How far a fold's training has come: its learning curve, and the epochs that it keeps.

    The first of `ensembles` makes the fold's predictions. With a `holdout`, the last has not
    learned from `holdout.test` and is validated there. It may be a companion to the first, so that
    watching a run costs the first none of its rows.
    """

    def __init__(self, fold: Fold, ensembles: list[Ensemble], holdout: Fold | None) -> None:
        self.fold, self.ensembles, self.holdout = fold, ensembles, holdout
        self.setup = ensembles[0].setup
        self.curve: list[list[float]] = []  # FIGURES after each finished epoch
        self.kept: dict[int, np.ndarray] = {}  # the first ensemble's snapshots, by epoch from 1
        self.notes: tuple[str, ...] = ()
        self.stopped = False
        self._epochs: Any = None  # room for a fit of all epochs, which spares a second copy
        if (net := self.setup.net) and (model := self.setup.model).stopping in ("average", "test"):
            size = net.size + ensembles[0].objective.series
            self._epochs = np.empty((len(ensembles[0]), model.epochs, size), np.float32)

    @classmethod
    def start(cls, setup: Setup, fold: Fold, *, validated: bool) -> Self:
        """A fold's untrained copies, with companions if they are to be `validated`."""
        seeds, held = setup.model.seeds_of(fold), holdout_of(setup, fold, wanted=validated)
        if held is None or setup.model.stopping == "holdout":
            parts = [(held or fold, seeds)]
        else:
            parts = [(fold, seeds), (held, seeds[: _COMPANIONS if setup.net else 1])]
        started = cls(fold, [Ensemble(setup, *part) for part in parts], held)
        started.notes = (UNVALIDATED,) if validated and held is None else ()
        return started

    @property
    def done(self) -> int:
        """The number of finished epochs."""
        return len(self.curve)

    def record(self, loss: float, validation: tuple[float, float] | None = None) -> None:
        """Take in an epoch, and keep its weights if the way of stopping may need them."""
        stopping = self.setup.stopping
        if validation is None:
            validation = self.validation_figures() if stopping == "holdout" else (np.nan, np.nan)
        self.curve.append([loss, *validation])
        if stopping == "holdout" and self.kept:
            best = self.curve[max(self.kept) - 1][1]
            if not (validation[0] < best or np.isnan(best)):
                return
        if stopping in ("last", "holdout"):
            self.kept = {}
        elif stopping != "test" and self.setup.net is None:
            # Evenly spaced epochs and the newest, since training may stop at any time.
            stride = 2 ** (self.done // _EPOCHS_KEPT).bit_length()
            self.kept = {epoch: own for epoch, own in self.kept.items() if epoch % stride == 0}
        self.kept[self.done] = self.ensembles[0].snapshot()
        if self._epochs is not None:
            self._epochs[:, self.done - 1] = self.kept[self.done]
            self.kept[self.done] = self._epochs[:, self.done - 1]

    def validation_figures(self) -> tuple[float, float]:
        """The loss and the AUC of the present weights, on the rows that were set aside."""
        if self.holdout is None:
            return np.nan, np.nan
        last, sample, rows = self.ensembles[-1], self.setup.sample, self.holdout.test
        forecast = last.fit_of(last.snapshot()[:, None]).forecast(sample, rows)
        return last.objective.figures(sample, rows, forecast)

    def fit(self) -> Fit:
        """The predicting copies after their kept epochs, with the learning curve."""
        first = self.ensembles[0]
        notes = (*self.notes, *first.checks_after_training())
        curve = pd.DataFrame(self.curve, columns=[*FIGURES], dtype=float)
        curve.insert(0, "epoch", curve.index + 1)
        kept = [*self.kept.values()] or [first.snapshot()]
        room = self._epochs if len(kept) == self.setup.model.epochs else None
        return replace(first.fit_of(np.stack(kept, axis=1, out=room)), curve=curve, notes=notes)


def holdout_of(setup: Setup, fold: Fold, *, wanted: bool) -> Fold | None:
    """If one is wanted or needed, a fold whose test rows are a fifth of the training entities."""
    needed = setup.model.stopping == "holdout"
    splits = inner_folds(setup.sample, fold, 5) if wanted or needed else []
    if needed and not splits:
        raise EwnnError(
            f"Fold {fold.name} has too few events to set some aside for model.stopping=holdout. "
            "Use model.stopping=average."
        )
    return replace(splits[0], role=fold.role) if splits else None
