"""What guided models share: tamed inputs, weights of a known sign, and hazards.

Events are too few to teach a model even its signs, so the features' declared signs are imposed,
and the weights are shrunk toward an anchor: the data set's indicator, or the sum of all inputs.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import check_choice, check_flag, check_number
from ewnn.models.base import Model, Runtime, Training
from ewnn.models.hazards import ONE_STEP, end_shares
from ewnn.models.inputs import Inputs, thinned
from ewnn.models.newton import bounded_step, minimise
from ewnn.validation import Fold


@dataclass(frozen=True, kw_only=True)
class Guidable(Model):
    """A model that can be guided by the features' signs, and can learn hazards."""

    guided: bool = False  # tame the inputs, and keep each weight to its feature's sign
    hazard: bool = False  # learn the chance of an event at each step ahead
    anchor: str = "sum"  # what the weights are shrunk toward: sum or indicator
    ridge: float = 50.0  # on each weight, against the summed log-likelihood
    anchor_ridge: float = 1.0  # on the anchor's weight

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("model.guided", self.guided)
        check_flag("model.hazard", self.hazard)
        check_choice("model.anchor", self.anchor, ("sum", "indicator"))
        check_number("model.ridge", self.ridge)
        check_number("model.anchor_ridge", self.anchor_ridge)

    @property
    def takes_missing(self) -> bool:
        return self.guided

    def prepare(
        self, sample: Sample, fold: Fold, runtime: Runtime, *, standardise: bool = True
    ) -> Training:
        if not (self.guided or self.hazard):
            return super().prepare(sample, fold, runtime, standardise=standardise)
        rows, at_risk, event = self.outcomes(sample, fold)
        if self.guided:
            inputs = Inputs.learn_tamed(
                sample.values[sample.position[thinned(rows)]],
                lags=self.lags_in(sample),
                features=fold.features,
                sign=sample.feature_set.signs,
            )
        else:
            inputs = self.plain_inputs(sample, replace(fold, train=rows), standardise)
        rng = runtime.rng(fold, 0)
        weight = self._weights(sample, rows, event, inputs, rng)
        kept = weight > 0
        steps = sample.horizon if self.hazard else ONE_STEP
        return Training(
            fold, rows[kept], inputs, 1.0, rng, at_risk[kept], event[kept], weight[kept], steps
        )

    def outcomes(self, sample: Sample, fold: Fold) -> tuple[Rows, NDArray[np.int16], Floats]:
        """The rows to learn from, their steps at risk, and whether the last step is an event."""
        if not self.hazard:
            return fold.train, np.ones(len(fold.train), np.int16), sample.label[fold.train]
        rows = np.sort(np.concatenate([fold.train, fold.unsettled]))
        at_risk, event = sample.follow_up[0][rows], sample.follow_up[1][rows]
        if fold.made_in is not None:
            seen = fold.made_in - 1 - sample.period[rows]
            event = event & (at_risk <= seen)
            at_risk = np.minimum(at_risk, seen).astype(np.int16)
        observed = at_risk > 0
        return rows[observed], at_risk[observed], event[observed].astype(np.float64)

    def events_learned(self, sample: Sample, fold: Fold) -> Floats:
        return self.outcomes(sample, fold)[2]

    def anchor_of(self, sample: Sample, inputs: Inputs) -> Floats:
        """Each feature's share in the anchor. Without a signed indicator it is the sum."""
        if inputs.sign is None:
            return np.zeros(len(inputs.used))
        signed = inputs.used & (inputs.sign != 0)
        alone = signed & (np.array(sample.feature_set.names) == sample.feature_set.indicator)
        return (alone if self.anchor == "indicator" and alone.any() else signed).astype(float)

    def signed_path(self, sample: Sample, training: Training) -> Floats:
        """ends x (1 + columns of `training.inputs.matrix`): a constant, then the weights.

        They minimise the weighted negative log-likelihood of all steps at risk, plus half the ridge
        times each squared weight, averaged over the ends. The anchor is one more input, whose
        weight is added to its features' at the end.
        """
        inputs = training.inputs
        feature, lag = inputs.columns()
        anchor = self.anchor_of(sample, inputs)[feature] * (lag == 0)
        x = inputs.matrix(sample.windows(training.rows, inputs.lags))
        signed = np.zeros(len(feature), bool) if inputs.sign is None else inputs.sign[feature] != 0
        path = _fit_hazards(
            np.column_stack([np.ones(len(x)), x, x @ anchor]),
            training,
            ridge=np.r_[1e-6, np.full(len(feature), self.ridge), self.anchor_ridge],
            non_negative=np.r_[False, signed, True],
        )
        return path[:, :-1] + path[:, -1:] * np.r_[0, anchor]

    def _weights(
        self, sample: Sample, rows: Rows, event: Floats, inputs: Inputs, rng: np.random.Generator
    ) -> Floats:
        """How many rows each stands for; 0 leaves it out.

        Half of `max_tranquil` goes to the rows that the anchor finds riskiest, since they are the
        ones to be told from events. The other half is drawn from the rest.
        """
        weight, tranquil = np.ones(len(rows)), np.flatnonzero(event == 0)
        if self.max_tranquil is None or len(tranquil) <= self.max_tranquil:
            return weight
        riskiest, features = 0, np.flatnonzero(self.anchor_of(sample, inputs))
        if len(features):
            values = sample.values[sample.position[rows[tranquil], None], features]
            risk = inputs.transform(values, features).sum(axis=1)
            riskiest = self.max_tranquil // 2
            tranquil = np.delete(tranquil, np.argpartition(-risk, riskiest)[:riskiest])
        drawn = rng.choice(tranquil, self.max_tranquil - riskiest, replace=False)
        weight[tranquil] = 0
        weight[drawn] = len(tranquil) / len(drawn)
        return weight


def _fit_hazards(
    design: Floats, training: Training, *, ridge: Floats, non_negative: NDArray[np.bool_]
) -> Floats:
    """ends x terms. `ridge` and `non_negative` have an entry for each column of `design`."""
    shares = end_shares(training.steps.last)
    ends, terms = shares.shape[1], design.shape[1]
    step = np.arange(1, len(shares) + 1)
    exposure = (step <= training.at_risk[:, None]) * training.weight[:, None]
    events = (step == training.at_risk[:, None]) * (training.event * training.weight)[:, None]
    penalty, bounded = np.tile(ridge, ends) / ends, np.tile(non_negative, ends)

    def log_odds(params: Floats) -> Floats:
        return design @ params.reshape(ends, terms).T @ shares.T

    def loss(params: Floats) -> float:
        index = log_odds(params)
        softplus = np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index)))
        return float(np.vdot(exposure, softplus) - np.vdot(events, index) + penalty @ params**2 / 2)

    def newton_step(params: Floats) -> Floats:
        hazard = expit(log_odds(params))
        gradient = (((exposure * hazard - events) @ shares).T @ design).ravel() + penalty * params
        curvature = exposure * hazard * (1 - hazard)
        blocks = [[design.T * (curvature @ (a * b)) @ design for b in shares.T] for a in shares.T]
        return bounded_step(params, gradient, np.block(blocks) + np.diag(penalty), bounded)

    start = np.zeros((ends, terms))
    start[:, 0] = logit((events.sum() + 0.5) / (exposure.sum() + 1))
    return minimise(loss, newton_step, start.ravel()).reshape(ends, terms)
