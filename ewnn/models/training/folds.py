"""One fold's copies of a module: where they start, what holds them back, which epochs are kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.special import logit

from ewnn import networks
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Runtime
from ewnn.models.guidance import fit_hazards
from ewnn.models.own import check_rows_apart
from ewnn.models.regressions.likelihood import with_constant
from ewnn.models.training.base import (
    DivergedError,
    ModuleFit,
    NetworkFit,
    NeuralFit,
    NeuralModel,
    validation_figures,
)
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.head import Head, by_name, places_in_kernel, state_vector, trainable
from ewnn.models.training.modules import ModuleFactory, log_odds_of
from ewnn.validation import Fold
from ewnn.validation.splitters import inner_folds

FIGURES = ("train_loss", "val_loss", "val_auc")
UNVALIDATED = "Too few events to set some aside, so there are no validation figures."
_SQUASHED = (
    "Its outputs all lie between 0 and 1, but are read as logits. If it ends in a sigmoid, "
    "remove that."
)
_COMPANIONS = 5  # the most built-in networks that a fold trains only to be validated
_EPOCHS_KEPT = 12  # at most, for the average of a module that the kernel cannot score
_OUTPUT_AT_START = 0.25  # of its usual size, so that a guided network starts near the logit


@dataclass(frozen=True)
class Setup:
    """What all folds of one model share."""

    model: NeuralModel
    sample: Sample
    runtime: Runtime
    factory: ModuleFactory
    net: Architecture | None = None  # only for one of the four built-in classes, unchanged
    device: str | None = None  # of the torch engine; None is the fused engine
    dtype: torch.dtype | None = None  # None leaves the module's own

    @cached_property
    def fingerprint(self) -> str:
        """The model's, which takes a pass over the whole sample."""
        return self.model.fingerprint(self.sample, self.runtime)


class Ensemble:
    """Copies that learn from the same rows, and differ only in their random numbers.

    For each weight w, `decay` (w - `centre`)**2 / 2 is added to the mean loss, and w >= `floor`.
    """

    weights: torch.Tensor  # copies x size, once a Stack holds them

    def __init__(self, setup: Setup, fold: Fold, seeds: range) -> None:
        model, sample = setup.model, setup.sample
        self.setup = setup
        self.training = training = model.prepare(sample, fold, setup.runtime)
        self.rngs = [setup.runtime.rng(fold, 1 + seed) for seed in seeds]
        names, indicator = sample.feature_set.names, sample.feature_set.indicator
        self.indicator = names.index(indicator) if indicator in names else None
        sizes = model.hazards_in(sample), len(names) * model.guided, len(training.near_misses)
        self.heads = [Head(setup.factory.new(rng), *sizes, self.indicator) for rng in self.rngs]

        like = trainable(self.heads[0])
        self.penalty = torch.zeros(3, sum(map(torch.numel, like.values())))
        self.penalty[2] = -torch.inf
        self._decay, self._centre, self._floor = (
            {name: part.numpy() for name, part in by_name(line, like).items()}
            for line in self.penalty
        )
        self._penalise_network()
        self.logit = np.zeros((self.heads[0].ends, len(names) + 1))  # features, then a constant
        if model.guided:
            self._start_at_guided_logit()
            if type(self.heads[0].network) is networks.MLP:
                self._make_monotone()
        elif model.hazard:  # from even odds, the first epochs would be spent on the mean hazard
            events, steps = training.weight @ training.event, training.weight @ training.at_risk
            self.logit[:, -1] = logit((events + 0.5) / (steps + 1))
            self._set("intercept", self.logit[:, -1])
        if training.near_misses:
            self._start_near_misses()

    def __len__(self) -> int:
        return len(self.heads)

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

    @property
    def targets(self) -> Floats:
        """A line for each row: its weight, then `at_risk` and `event` of each grade."""
        training = self.training
        lesser = (column for grade in training.near_misses for column in grade)
        return np.column_stack([training.weight, training.at_risk, training.event, *lesser])

    def scaled(self, rows: Rows) -> Floats:
        """The windows of some rows, as the copies see them."""
        inputs = self.training.inputs
        return inputs.scaled(self.setup.sample.windows(rows, inputs.lags))

    def snapshot(self) -> np.ndarray:
        """copies x size: all that they have learned so far."""
        if (net := self.setup.net) is not None:  # in the kernel's layout, without near misses
            return self.weights.cpu().float().numpy().take(self._places[: net.size], axis=1)
        return np.stack([state_vector(head) for head in self.heads])

    def fit_of(self, weights: np.ndarray) -> NeuralFit:
        """The fit that averages over some snapshots, given as copies x snapshots x size."""
        model, net, training = self.setup.model, self.setup.net, self.training
        share = model.logit_share if model.guided else 0.0
        common: dict[str, Any] = {
            "inputs": training.inputs,
            "first_step": training.steps.first,
            "tranquil_share": training.tranquil_share,
        }
        if net is None:
            return ModuleFit(
                modules=tuple(self.heads),
                weights=tuple(weights),
                hazard=model.hazard,
                logit=self.logit if share else None,
                logit_share=share,
                **common,
            )
        if share:  # both log-odds are linear in the head's weights, and so is their mean
            head = net.views(weights)[1]
            head *= 1 - share
            head[..., net.outputs :] += share * self.logit
        return NetworkFit(net=net, weights=weights, device=self.setup.device, **common)

    def checks_after_training(self) -> tuple[str, ...]:
        """Refuse what only trained weights can show to be wrong, and give notes on the rest."""
        if self.setup.net is not None:
            if not self.weights.isfinite().all():
                raise DivergedError(
                    "Training diverged. Set model.scale=true, model.clip=0.01 or a lower "
                    "model.learning_rate."
                )
            return ()
        head, windows = self.heads[0], self.scaled(self.training.rows[:64])
        check_rows_apart(self.setup.model.name, lambda x: log_odds_of(head, x).T, windows)
        log_odds = log_odds_of(head, windows)
        squashed = head.intercept is None and ((log_odds >= 0) & (log_odds <= 1)).all()
        return (*self.setup.factory.notes, *([_SQUASHED] if squashed else []))

    @cached_property
    def _places(self) -> np.ndarray:
        return places_in_kernel(self.heads[0])

    def _set(self, name: str, values: np.ndarray) -> None:
        for head in self.heads:
            head.get_parameter(name).data.copy_(torch.tensor(values))

    def _penalise_network(self) -> None:
        """Weight matrices carry the penalty. Biases, gains and a cell's recurrence are free."""
        model, head, training = self.setup.model, self.heads[0], self.training
        l2 = model.l2
        if l2 is None and model.guided:
            l2 = model.ridge / len(training.rows) / head.ends / 2  # as on the linear path
        elif l2 is None:
            wide = isinstance(head.network, networks.MLP) and training.inputs.lags > 1
            l2 = 0.01 if wide else 0.001
        for name, decay in self._decay.items():
            if name.startswith("network.") and decay.ndim > 1:
                decay[:] = 2 * l2
        for name, part in head.named_modules():
            if isinstance(part, networks.Gates) and f"{name}.weight" in self._decay:
                self._decay[f"{name}.weight"][part.features :] = 0

    def _start_at_guided_logit(self) -> None:
        """The path starts at the guided logit of the newest period, and keeps its ridge."""
        model, sample, training = self.setup.model, self.setup.sample, self.training
        inputs = replace(training.inputs, lags=1)
        fitted = model.signed_path(sample, replace(training, inputs=inputs))
        path = self.logit[:, :-1]
        path[:, inputs.used], self.logit[:, -1] = fitted[:, 1:], fitted[:, 0]
        self._set("path", path)
        self._set("intercept", self.logit[:, -1])
        for head in self.heads:
            if isinstance(head.network, networks.MLP | networks.Recurrent):
                for weights in head.network.output.parameters():
                    weights.data *= _OUTPUT_AT_START

        self._decay["path"][:] = model.ridge / len(training.rows) / len(path)
        self._floor["path"][:, inputs.sign != 0] = 0
        anchor = model.anchor_of(sample, inputs)
        if anchor.any():  # the anchor's part is the split of the weights that the ridge likes best
            common = path @ anchor / (anchor.sum() + model.anchor_ridge / model.ridge)
            common = np.minimum(common, path[:, anchor > 0].min(axis=1))
            self._centre["path"][:] = np.outer(common, anchor)

    def _make_monotone(self) -> None:
        """With no negative weight on the way from a signed input, an MLP can only rise with it.

        Each unit starts where it is steepest at one of the training rows that lead to an event.
        Those rows lie in the tails, where units centred on the median are flat and learn little.
        """
        training = self.training
        signed = np.tile(training.inputs.sign != 0, training.inputs.lags)
        self._floor["network.hidden.weight"][:, signed] = 0
        self._floor["network.output.weight"][:] = 0
        rows = training.rows[training.event == training.event.max()]
        x = self.scaled(rows).reshape(len(rows), -1)
        for rng, head in zip(self.rngs, self.heads, strict=True):
            own = {name: weights.detach().numpy() for name, weights in trainable(head).items()}
            hidden, bias = own["network.hidden.weight"], own["network.hidden.bias"]
            output = np.abs(own["network.output.weight"], out=own["network.output.weight"])
            hidden[:, signed] = np.abs(hidden[:, signed])
            totals = x @ hidden.T
            bias[:] = -totals[rng.integers(len(rows), size=len(bias)), np.arange(len(bias))]
            own["intercept"] -= output @ np.tanh(totals + bias).mean(axis=0)

    def _start_near_misses(self) -> None:
        """Each grade's intercepts and slopes start at their best, given the event's log-odds."""
        model, training = self.setup.model, self.training
        newest = training.inputs.transform(self.setup.sample.values[self.ends])
        offset = newest @ self.logit[:, :-1].T + self.logit[:, -1]
        indicator = np.zeros(len(newest)) if self.indicator is None else newest[:, self.indicator]
        design, ridge = with_constant(indicator), np.array([1e-6, model.anchor_ridge])
        grades = (replace(training, at_risk=at, event=met) for at, met in training.near_misses)
        fitted = np.stack([fit_hazards(design, own, ridge=ridge, offset=offset) for own in grades])
        self._set("near_misses.intercept", fitted[..., 0])
        self._set("near_misses.slope", fitted[..., 1])
        rows, ends = len(training.rows), len(self.logit)
        self._decay["near_misses.slope"][:] = model.anchor_ridge / rows / ends
        self._decay["near_misses.scale"][:] = model.ridge / rows
        self._centre["near_misses.scale"][:] = 1
        self._floor["near_misses.scale"][:] = 0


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
            self._epochs = np.empty((len(ensembles[0]), model.epochs, net.size), np.float32)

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
        stopping = self.setup.model.stopping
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
        probability = last.fit_of(last.snapshot()[:, None]).predict_rows(sample, rows)
        return validation_figures(probability, sample.label[rows])

    def fit(self) -> NeuralFit:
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
