"""A LightningModule with its own loss and optimiser: every copy has a Trainer of its own."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.utilities.model_helpers import is_overridden
from torch.utils.data import BatchSampler, DataLoader, RandomSampler, TensorDataset

from ewnn.data.sample import Rows
from ewnn.models.base import Fit
from ewnn.models.own import blamed, seeded
from ewnn.models.training.folds import (
    FIGURES,
    UNVALIDATED,
    Ensemble,
    FoldTraining,
    Setup,
    holdout_of,
)
from ewnn.models.training.lightning import SET_ELSEWHERE, Trainers
from ewnn.models.training.modules import as_input
from ewnn.validation import Fold

_VALIDATION_BATCH = 4096
_SET_ASIDE = "A fifth of the training rows was set aside for validation."


def fit_folds(setup: Setup, folds: Sequence[Fold]) -> Iterator[Fit]:
    """A fit for each fold, in order."""
    model, runtime = setup.model, setup.runtime
    # What a stack must refuse applies here as Lightning documents it.
    arguments = {key: value for key, value in runtime.trainer.items() if key in SET_ELSEWHERE}
    others = {key: value for key, value in runtime.trainer.items() if key not in arguments}
    trainers = Trainers(replace(runtime, trainer=others))
    if model.gradient_clip is not None:
        arguments["gradient_clip_val"] = model.gradient_clip
    validated = trainers.watched or _asks_for_validation(setup.factory.example)

    for fold in folds:
        holdout, seeds = holdout_of(setup, fold, wanted=validated), model.seeds_of(fold)
        fits: list[Any] = []
        for seed in seeds:
            one = Ensemble(setup, holdout or fold, range(seed, seed + 1))
            with blamed(model.name, f"in fold {fold.name}"):
                fits.append(_train(FoldTraining(fold, [one], holdout), trainers, arguments))
            runtime.advance(1 / len(folds) / len(seeds))
        notes = [note for fit in fits for note in fit.notes]
        if validated:
            notes.append(UNVALIDATED if holdout is None else _SET_ASIDE)
        yield replace(
            fits[0],
            modules=tuple(fit.modules[0] for fit in fits),
            weights=tuple(fit.weights[0] for fit in fits),
            notes=tuple(dict.fromkeys(notes)),
            curve=pd.concat(fit.curve for fit in fits).groupby("epoch", as_index=False).mean(),
        )


def _asks_for_validation(module: Any) -> bool:
    """Whether it validates, has callbacks, or has a scheduler that follows a validation figure."""

    def monitors(item: Any) -> list[Any]:
        if isinstance(item, Mapping):
            return [item.get("monitor"), *monitors([*item.values()])]
        return (
            [m for part in item for m in monitors(part)] if isinstance(item, list | tuple) else []
        )

    with suppress(Exception):  # it may need a Trainer; any other fault shows in training
        if {*monitors(module.configure_optimizers())} & {*FIGURES[1:]}:
            return True
    return any(is_overridden(hook, module) for hook in ("validation_step", "configure_callbacks"))


class _Record(Callback):
    """Keeps the learning curve, and logs those of its figures that the module does not log."""

    def __init__(self, fold: FoldTraining) -> None:
        self.fold = fold
        self._losses: list[tuple[float, int]] = []  # of this epoch's batches, with their rows
        self._ours: dict[str, bool] = {}
        self._was_validated = False

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if isinstance(outputs, Mapping) and "loss" in outputs:
            loss = outputs["loss"].item() * trainer.accumulate_grad_batches
            self._losses.append((loss, len(batch[0])))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._was_validated = True
            self._log(trainer, dict(zip(FIGURES[1:], self.fold.validation_figures(), strict=True)))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        loss, validation = np.nan, [np.nan, np.nan]
        if self._losses:
            losses, rows = zip(*self._losses, strict=True)
            loss = float(np.average(losses, weights=rows))
            self._log(trainer, {"train_loss": loss})
        if self._was_validated:
            validation = [float(trainer.callback_metrics.get(name, np.nan)) for name in FIGURES[1:]]
        self._losses, self._was_validated = [], False
        self.fold.record(loss, (validation[0], validation[1]))

    def _log(self, trainer: Trainer, figures: Mapping[str, float]) -> None:
        for name, value in figures.items():
            if self._ours.setdefault(name, name not in trainer.callback_metrics):
                trainer.lightning_module.log(name, value, prog_bar=True)


def _train(fold: FoldTraining, trainers: Trainers, arguments: Mapping[str, Any]) -> Fit:
    (one,), model = fold.ensembles, fold.setup.model
    module: Any = one.heads[0].network
    callbacks = [_Record(fold), *map(_unused, trainers.callbacks())]
    checkpoints = any(isinstance(callback, Checkpoint) for callback in callbacks)
    trainer = trainers.new(
        epochs=model.epochs,
        callbacks=callbacks,
        name=fold.fold.name,
        logged=fold.fold.role != "inner",
        **{"enable_checkpointing": checkpoints, **arguments},
    )
    for logger in trainer.loggers:
        logger.log_hyperparams(model.settings)

    def loader(rows: Rows, order: Any, size: int, drop_last: bool = False) -> DataLoader[Any]:
        arrays = one.objective.scaled(rows), fold.setup.sample.label[rows]
        examples = TensorDataset(*(as_input(module, array) for array in arrays))
        return DataLoader(examples, sampler=BatchSampler(order, size, drop_last), batch_size=None)

    seed, rows, held_out = int(one.rngs[0].integers(2**31)), one.training.rows, None
    order = RandomSampler(range(len(rows)), generator=torch.Generator().manual_seed(seed))
    lone_row = len(rows) % model.batch_size == 1  # batch normalisation fails on it
    shuffled = loader(rows, order, model.batch_size, lone_row)
    if fold.holdout is not None:
        held_out = loader(fold.holdout.test, range(len(fold.holdout.test)), _VALIDATION_BATCH)
        if not is_overridden("validation_step", module):
            module.validation_step = lambda *_: None  # or Lightning would not validate
    with seeded(seed):
        trainers.fit(trainer, module.train(), shuffled, held_out)
    vars(module).pop("validation_step", None)
    module.trainer = None  # it holds the training rows
    module.cpu().zero_grad()
    return fold.fit()


def _unused(callback: Callback) -> Callback:
    """Lightning's own callbacks remember a run, which must not steer the next fold's."""
    bases = type(callback).__mro__
    remembers = any(b is not Callback and b.__module__.startswith("pytorch_light") for b in bases)
    return copy.deepcopy(callback) if remembers else callback
