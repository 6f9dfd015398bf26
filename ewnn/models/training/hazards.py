"""The objective of `target=event`: the cross-entropy of each grade of event at each step at risk.

Without hazards there is one step, which stands for the whole horizon.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ewnn import networks
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models.base import Runtime, Training
from ewnn.models.economy import Effect
from ewnn.models.guidance import end_shares, fit_hazards
from ewnn.models.regressions.likelihood import with_constant
from ewnn.models.training.base import ModuleFit, NetworkFit, NeuralFit, NeuralModel
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.head import HazardHead, Head, part_of_states, trainable
from ewnn.models.training.objective import Batch, Copies, Objective
from ewnn.validation import Fold
from ewnn.validation.ranks import auc

_SQUASHED = (
    "Its outputs all lie between 0 and 1, but are read as logits. If it ends in a sigmoid, "
    "remove that."
)


class Hazards(Objective):
    """Outcomes are, for each grade, the steps seen at risk and 1 if the last of them is an event.

    Tranquil rows are thinned. Weights make up for that, or else the fit corrects its odds.
    """

    predicts_in_kernel, stopping = True, "average"
    training: Training

    def __init__(self, model: NeuralModel, sample: Sample, fold: Fold, runtime: Runtime) -> None:
        super().__init__(model, sample, fold, runtime)
        self.training = training = model.prepare(sample, fold, runtime)
        self.weight, self.count = training.weight, training.weight.sum()
        lesser = (column for grade in training.near_misses for column in grade)
        self.outcomes = np.stack([training.at_risk, training.event, *lesser], 1, dtype="f")
        names, indicator = sample.feature_set.names, sample.feature_set.indicator
        self.indicator = names.index(indicator) if indicator in names else None
        # Where the head starts: a weight for each feature, then a constant.
        self.logit = np.zeros((self.outputs(model, sample), len(names) + 1))
        self.effect: Effect | None = None  # the economy's, in that logit

    @staticmethod
    def outputs(model: NeuralModel, sample: Sample) -> int:
        return 2 if model.hazards_in(sample) > 1 else 1

    @staticmethod
    def bare_head(model: NeuralModel, sample: Sample, network: nn.Module) -> HazardHead:
        return HazardHead(network, model.hazards_in(sample))

    def head(self, network: nn.Module) -> HazardHead:
        model, sample = self.model, self.sample
        path, grades = sample.values.shape[1] * model.guided, len(self.training.near_misses)
        sizes = model.hazards_in(sample), path, grades
        return HazardHead(network, *sizes, self.indicator, self.series)

    def start(self, copies: Copies) -> None:
        model, training, network = self.model, self.training, copies.heads[0].network
        l2 = model.l2
        if l2 is None and model.guided:
            l2 = model.ridge / len(training.rows) / len(self.logit) / 2  # as on the linear path
        elif l2 is None:
            l2 = 0.01 if isinstance(network, networks.MLP) and training.inputs.lags > 1 else 0.001
        copies.penalise_network(l2)
        if model.guided:
            self._start_at_guided_logit(copies)
            if type(network) is networks.MLP:
                self._make_monotone(copies)
        elif model.hazard:  # from even odds, the first epochs would be spent on the mean hazard
            events, steps = training.weight @ training.event, training.weight @ training.at_risk
            self.logit[:, -1] = logit((events + 0.5) / (steps + 1))
            if self.series:
                self.effect = self._logit()[1]
                self.logit[:, -1] -= np.log(np.exp(self._shift()).mean())
            copies.start_at("intercept", self.logit[:, -1])
        if self.effect is not None:
            copies.start_at("effect", np.asarray(self.effect.weights)[0])
            copies.decay["effect"][:], copies.floor["effect"][:] = model.ridge / len(self.weight), 0
        if training.near_misses:
            self._start_near_misses(copies)

    def loss(self, output: Tensor, batch: Batch) -> Tensor:
        step = torch.arange(1, output.shape[-1] + 1, device=output.device)
        at_risk, event = batch.outcomes[..., 0::2, None], batch.outcomes[..., 1::2, None]
        happened = event * (step == at_risk)
        counted = batch.weight[..., None, None] * (step <= at_risk)
        log_odds = output.expand_as(happened)
        losses = binary_cross_entropy_with_logits(log_odds, happened, counted, reduction="none")
        return losses.sum((1, 2, 3))

    def fit_of(
        self, copies: Copies, weights: np.ndarray, net: Architecture | None, device: str | None
    ) -> NeuralFit:
        model, training = self.model, self.training
        share = model.logit_share if model.guided else 0.0
        common: dict[str, Any] = {
            "inputs": training.inputs,
            "first_step": training.steps.first,
            "tranquil_share": training.tranquil_share,
        }
        if self.effect is not None:
            if net is None:
                learned = part_of_states(copies.heads[0], "effect", weights)
            else:
                weights, learned = weights[..., : net.size].copy(), weights[..., net.size :]
            own, of_logit = learned.mean(axis=1, dtype=float), np.asarray(self.effect.weights)
            common["economy"] = replace(self.effect, weights=own + share * (of_logit - own))
        if net is None:
            return ModuleFit(
                modules=tuple(copies.heads),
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
        return NetworkFit(net=net, weights=weights, device=device, **common)

    @staticmethod
    def figures(sample: Sample, rows: Rows, forecast: Floats) -> tuple[float, float]:
        label = sample.label[rows]
        loss = -np.log(np.where(label == 1, forecast, 1 - forecast).clip(1e-12)).mean()
        return float(loss), auc(label, forecast)

    def notes(self, head: Head, output: Floats) -> tuple[str, ...]:
        squashed = head.intercept is None and ((output >= 0) & (output <= 1)).all()
        return (_SQUASHED,) if squashed else ()

    def _logit(self) -> tuple[Floats, Effect | None]:
        """The hazard logit on the newest period."""
        inputs = replace(self.training.inputs, lags=1)
        return self.model.signed_path(self.sample, replace(self.training, inputs=inputs))

    def _shift(self) -> Floats:
        """rows x steps: what the economy adds to the log-odds at the start."""
        if self.effect is None or self.training.economy is None:
            return np.zeros((1, 1))
        return self.training.economy.changes @ np.asarray(self.effect.weights)[0]

    def _start_at_guided_logit(self, copies: Copies) -> None:
        """The path starts at the guided logit of the newest period, and keeps its ridge."""
        model, sample, training = self.model, self.sample, self.training
        inputs, (fitted, self.effect) = training.inputs, self._logit()
        path = self.logit[:, :-1]
        path[:, inputs.used], self.logit[:, -1] = fitted[:, 1:], fitted[:, 0]
        copies.start_at("path", path)
        copies.start_at("intercept", self.logit[:, -1])
        copies.start_quietly()

        copies.decay["path"][:] = model.ridge / len(training.rows) / len(path)
        copies.floor["path"][:, inputs.sign != 0] = 0
        anchor = model.anchor_of(sample, inputs)
        if anchor.any():  # the anchor's part is the split of the weights that the ridge likes best
            common = path @ anchor / (anchor.sum() + model.anchor_ridge / model.ridge)
            common = np.minimum(common, path[:, anchor > 0].min(axis=1))
            copies.centre["path"][:] = np.outer(common, anchor)

    def _make_monotone(self, copies: Copies) -> None:
        """With no negative weight on the way from a signed input, an MLP can only rise with it.

        Each unit starts where it is steepest at one of the training rows that lead to an event.
        Those rows lie in the tails, where units centred on the median are flat and learn little.
        """
        training = self.training
        signed = np.tile(training.inputs.sign != 0, training.inputs.lags)
        copies.floor["network.hidden.weight"][:, signed] = 0
        copies.floor["network.output.weight"][:] = 0
        if copies.pretrained:
            return
        rows = training.rows[training.event == training.event.max()]
        x = self.scaled(rows).reshape(len(rows), -1)
        for rng, head in zip(copies.rngs, copies.heads, strict=True):
            own = {name: weights.detach().numpy() for name, weights in trainable(head).items()}
            hidden, bias = own["network.hidden.weight"], own["network.hidden.bias"]
            output = np.abs(own["network.output.weight"], out=own["network.output.weight"])
            hidden[:, signed] = np.abs(hidden[:, signed])
            totals = x @ hidden.T
            bias[:] = -totals[rng.integers(len(rows), size=len(bias)), np.arange(len(bias))]
            own["intercept"] -= output @ np.tanh(totals + bias).mean(axis=0)

    def _start_near_misses(self, copies: Copies) -> None:
        """Each grade's intercepts and slopes start at their best, given the event's log-odds."""
        model, training = self.model, self.training
        newest = training.inputs.transform(self.sample.values[self.sample.position[training.rows]])
        offset = newest @ self.logit[:, :-1].T + self.logit[:, -1]
        offset = offset @ end_shares(training.steps.last).T + self._shift()
        indicator = np.zeros(len(newest)) if self.indicator is None else newest[:, self.indicator]
        design, ridge = with_constant(indicator), np.array([1e-6, model.anchor_ridge])
        grades = (replace(training, at_risk=at, event=met) for at, met in training.near_misses)
        fitted = np.stack(
            [fit_hazards(design, own, ridge=ridge, offset=offset)[0] for own in grades]
        )
        copies.start_at("near_misses.intercept", fitted[..., 0])
        copies.start_at("near_misses.slope", fitted[..., 1])
        rows, ends = len(training.rows), len(self.logit)
        copies.decay["near_misses.slope"][:] = model.anchor_ridge / rows / ends
        copies.decay["near_misses.scale"][:] = model.ridge / rows
        copies.centre["near_misses.scale"][:] = 1
        copies.floor["near_misses.scale"][:] = 0
