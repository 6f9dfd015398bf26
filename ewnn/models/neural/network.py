"""MLP, RNN, LSTM and GRU as a Model: all folds and seeds become members of one stack."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError, check_choice, check_flag, check_number, check_whole
from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.neural import stopping
from ewnn.models.neural.architecture import GATES, TYINGS, Architecture
from ewnn.models.neural.fitted import FUSED_UP_TO_UNITS, NetworkFit
from ewnn.models.neural.members import Member, Optimiser, single
from ewnn.validation import Fold
from ewnn.validation.folds import inner_folds

MAX_FOLD_BYTES = 4 * 2**30


class DivergedError(EwnnError):
    """The weights are no longer finite."""


@dataclass(frozen=True, kw_only=True)
class Network(Model):
    cell: str = "lstm"
    lags: int | None = None
    units: int = 10
    tying: str = "tied"
    cell_state: bool = False
    scale: bool = True  # standardise inputs on the training rows
    seeds: int = 5
    epochs: int = 100
    batch_size: int = 16
    learning_rate: float = 0.01
    l2: float | None = None  # None: 0.001, or 0.01 for an MLP that sees several periods
    gradient_clip: float | None = None
    stopping: str = "average"
    engine: str = "auto"
    flexible = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("model.cell", self.cell, GATES)
        check_choice("model.tying", self.tying, TYINGS)
        check_choice("model.stopping", self.stopping, stopping.STOPPINGS)
        check_choice("model.engine", self.engine, ("auto", "fused", "torch"))
        check_flag("model.cell_state", self.cell_state)
        check_flag("model.scale", self.scale)
        check_whole("model.units", self.units, 1, 1024)
        check_whole("model.seeds", self.seeds, 1, 1000)
        check_whole("model.epochs", self.epochs, 1, 10_000)
        check_whole("model.batch_size", self.batch_size)
        check_number("model.learning_rate", self.learning_rate)
        if self.l2 is not None:
            check_number("model.l2", self.l2, closed=True)
        if self.gradient_clip is not None:
            check_number("model.gradient_clip", self.gradient_clip)
        if self.cell_state and self.cell != "lstm":
            raise EwnnError("model.cell_state applies to model=lstm only.")
        if self.tying != "tied" and self.cell == "mlp":
            raise EwnnError("model.tying applies to rnn, lstm and gru only.")

    @property
    def name(self) -> str:
        return self.cell

    @property
    def optimistic(self) -> str | None:
        if self.stopping == "test":
            return "training stops at the epoch that scores best on the test rows"
        return None

    def architecture(self, sample: Sample) -> Architecture:
        features, lags = sample.values.shape[1], self.lags_in(sample)
        return Architecture(self.cell, features, lags, self.units, self.tying, self.cell_state)

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        if self.stopping == "holdout":
            splits = [self._holdout(sample, fold) for fold in folds]
            fits = self._train(sample, splits, runtime)
            for split, fit in zip(splits, fits, strict=True):
                yield stopping.at_epoch(fit, stopping.best_on_holdout(fit, sample, split.test))
            return
        fits = self._train(sample, folds, runtime)
        if self.stopping == "test":
            for _, same_features in groupby(folds, key=lambda fold: fold.features):
                group = list(same_features)
                trained = [next(fits) for _ in group]
                epoch = stopping.best_on_test(trained, sample, group)
                yield from (stopping.at_epoch(fit, epoch) for fit in trained)
        elif self.stopping == "last":
            yield from (stopping.at_epoch(fit, -1) for fit in fits)
        else:
            yield from fits

    def _holdout(self, sample: Sample, fold: Fold) -> Fold:
        splits = inner_folds(sample, fold, 5)
        if not splits:
            raise EwnnError(
                f"Fold {fold.name} has too few events to set some aside for "
                "model.stopping=holdout. Use model.stopping=average."
            )
        return replace(splits[0], role=fold.role)

    def _seeds(self, fold: Fold) -> int:
        return 1 if fold.role == "inner" else self.seeds  # those only place a threshold

    def _train(
        self, sample: Sample, folds: Sequence[Fold], runtime: Runtime
    ) -> Iterator[NetworkFit]:
        net = self.architecture(sample)
        sizes = [self._bytes(net, fold) for fold in folds]
        if max(sizes) > MAX_FOLD_BYTES:
            raise EwnnError(
                f"One fold's networks need {max(sizes) / 2**30:.0f} GB, past the limit of "
                f"{MAX_FOLD_BYTES // 2**30}. Lower model.seeds, model.units or model.epochs."
            )
        from ewnn.models.neural.stack import Stack
        from ewnn.models.neural.trainer import Machine

        machine = Machine(runtime)
        if self.engine == "fused" and not machine.plain_cpu:
            raise EwnnError("model.engine=fused runs on a CPU in 32 bits. Use model.engine=auto.")
        suits = machine.plain_cpu and self.units <= FUSED_UP_TO_UNITS
        fused = self.engine == "fused" or (self.engine == "auto" and suits)
        optimiser = Optimiser(
            int(self.batch_size), float(self.learning_rate), float(self.gradient_clip or 0)
        )
        default_l2 = 0.01 if self.cell == "mlp" and net.lags > 1 else 0.001
        values, labels = single(sample.values), np.zeros(len(sample.values), dtype=np.float32)
        labels[sample.position] = sample.label == 1

        for chunk in _chunks(sizes, machine.memory_budget()):
            trainings = [
                self.prepare(sample, folds[i], runtime, standardise=self.scale) for i in chunk
            ]
            members = [
                Member(ends, training.inputs, runtime.rng(training.fold, 1 + seed))
                for training in trainings
                for ends in [sample.position[training.rows]]
                for seed in range(self._seeds(training.fold))
            ]
            stack = Stack(
                net,
                members,
                values,
                labels,
                optimiser=optimiser,
                l2=default_l2 if self.l2 is None else self.l2,
                epochs=self.epochs,
                fused=fused,
            )
            share = sum(sizes[i] for i in chunk) / sum(sizes)
            snapshots = machine.train(stack, runtime.part(share).advance)
            if not np.isfinite(snapshots[:, -1]).all():
                raise DivergedError(
                    "Training diverged. Set model.scale=true, model.clip=0.01 or a lower "
                    "model.learning_rate."
                )
            cuts = np.cumsum([self._seeds(training.fold) for training in trainings])[:-1]
            for training, weights in zip(trainings, np.split(snapshots, cuts), strict=True):
                yield NetworkFit(
                    inputs=training.inputs,
                    net=net,
                    weights=weights.copy(),
                    tranquil_share=training.tranquil_share,
                    device=None if fused else str(machine.device),
                )

    def _bytes(self, net: Architecture, fold: Fold) -> int:
        """About what a fold's networks take: snapshots, optimiser, row order, activations."""
        rows = min(len(fold.train), 2 * (self.max_tranquil or len(fold.train)))
        activations = min(self.batch_size, rows) * net.steps * (net.inputs + 20 * net.units)
        return self._seeds(fold) * (4 * (net.size * (self.epochs + 8) + activations) + 16 * rows)


def _chunks(sizes: Sequence[int], budget: int) -> list[Rows]:
    """Runs of consecutive folds that fit the budget; a larger fold goes alone."""
    cuts, used = [], 0
    for index, size in enumerate(sizes):
        if used and used + size > budget:
            cuts.append(index)
            used = 0
        used += size
    return np.split(np.arange(len(sizes)), cuts)
