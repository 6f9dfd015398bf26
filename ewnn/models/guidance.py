"""Guided models: robustly scaled inputs, weights of a known sign, and hazards.

Events are too few to teach a model even its signs, so the features' declared signs are imposed,
and the weights are shrunk toward an anchor: the data set's indicator, or the sum of all inputs.

A hazard is the chance of an event exactly k periods ahead, given none before. A model gives each
row log-odds for two ends, the near one (k = 1) and the far one (k = the horizon's last step);
those between lie on a straight line. With a single step there is one end, which is also how a
model without hazards is written: its one step is the whole horizon.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, log_expit, logit

from ewnn.data.economy.history import Futures
from ewnn.data.labels import Horizon
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models.base import ONE_STEP, Fit, FoldByFold, Model, Regression, Runtime, Training
from ewnn.models.economy import Effect, Followed
from ewnn.models.inputs import Inputs, in_parts, thinned
from ewnn.models.regressions.likelihood import minimise
from ewnn.settings import Flag, Number, OneOf
from ewnn.validation import Fold


def end_shares(steps: int) -> Floats:
    """steps x ends: the share of each end in each step's log-odds.

    >>> end_shares(3).tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]]
    """
    if steps == 1:
        return np.ones((1, 1))
    far = np.linspace(0, 1, steps)
    return np.column_stack([1 - far, far])


def chances(ends: Floats, first: int, steps: int) -> Floats:
    """From (..., ends) log-odds, the chance of an event from step `first` to each later one.

    >>> chances(np.zeros(2), 2, 3).tolist()
    [0.5, 0.75]
    """
    # Not a matrix product, whose rounding would depend on the number of rows.
    log_odds = (ends[..., None, :] * end_shares(steps)[first - 1 :]).sum(axis=-1)
    return -np.expm1(log_expit(-log_odds).cumsum(axis=-1))


@dataclass(frozen=True, kw_only=True)
class Guidable(Model):
    """A model that can be guided by the features' signs, and can learn hazards.

    Parameters
    ----------
    guided : bool
        Scale the inputs robustly, and keep each weight to its feature's sign.
    hazard : bool
        Learn the chance of an event at each step ahead.
    anchor : str
        What the weights are shrunk toward: the `sum` of the signed inputs, or the `indicator`.
    ridge : float
        Half of this times each squared weight is added to the summed negative log-likelihood.
    anchor_ridge : float
        The same for the anchor's own weight.
    """

    guided: Flag = False
    hazard: Flag = False
    anchor: Annotated[str, OneOf(("sum", "indicator"))] = "sum"
    ridge: Annotated[float, Number()] = 50.0
    anchor_ridge: Annotated[float, Number()] = 1.0

    @property
    def takes_missing(self) -> bool:
        return self.guided

    @property
    def learns_near_misses(self) -> bool:
        """Whether it also learns from the lesser events of `data.near_misses`."""
        return False

    def prepare(self, sample: Sample, fold: Fold, runtime: Runtime) -> Training:
        if not (self.guided or self.hazard):
            return super().prepare(sample, fold, runtime)
        rows, at_risk, event = self.outcomes(sample, fold)
        if self.guided:
            inputs = Inputs.learn_tamed(
                sample.values[sample.position[thinned(rows)]],
                lags=self.lags_in(sample),
                features=fold.features,
                sign=sample.feature_set.signs,
            )
        else:
            inputs = self.plain_inputs(sample, replace(fold, train=rows))
        rng = runtime.rng(fold, 0)
        weight = self._weights(sample, rows, event, inputs, rng)
        kept, steps = weight > 0, sample.horizon if self.hazard else ONE_STEP
        real, *lesser = zip(at_risk[kept].T, event[kept].T.astype(np.float64), strict=True)
        rows, weight, economy = rows[kept], weight[kept], None
        if self.hazard and self.learns_economy:
            seen = np.arange(steps.last) < real[0][:, None]
            economy = Followed.of(sample, rows, fold.made_in, seen)
        return Training(fold, rows, inputs, 1.0, rng, *real, weight, steps, (*lesser,), economy)

    def outcomes(
        self, sample: Sample, fold: Fold
    ) -> tuple[Rows, NDArray[np.int16], NDArray[np.bool_]]:
        """The rows to learn from, then their `Sample.outcomes`, with a column for each grade."""
        if not self.hazard:
            event = sample.label[fold.train, None] == 1
            return fold.train, np.ones(event.shape, np.int16), event
        rows = np.sort(np.concatenate([fold.train, fold.unsettled]))
        at_risk, event = sample.outcomes(rows, fold.made_in, near_misses=self.learns_near_misses)
        observed = at_risk[:, 0] > 0
        return rows[observed], at_risk[observed], event[observed]

    def events_learned(self, sample: Sample, fold: Fold) -> Floats:
        return self.outcomes(sample, fold)[2][:, 0].astype(np.float64)

    def anchor_of(self, sample: Sample, inputs: Inputs) -> Floats:
        """Each feature's share in the anchor. Without a signed indicator it is the sum."""
        if inputs.sign is None:
            return np.zeros(len(inputs.used))
        signed = inputs.used & (inputs.sign != 0)
        alone = signed & (np.array(sample.feature_set.names) == sample.feature_set.indicator)
        return (alone if self.anchor == "indicator" and alone.any() else signed).astype(float)

    def signed_path(self, sample: Sample, training: Training) -> tuple[Floats, Effect | None]:
        """ends x (1 + columns of `training.inputs.matrix`) of weights, and the economy's effect.

        They minimise the weighted negative log-likelihood of all steps at risk, plus half the ridge
        times each squared weight, averaged over the ends. The anchor is one more input, whose
        weight is added to its features' at the end.
        """
        inputs = training.inputs
        feature, lag = inputs.columns()
        anchor = self.anchor_of(sample, inputs)[feature] * (lag == 0)
        x = inputs.matrix(sample.windows(training.rows, inputs.lags))
        signed = np.zeros(len(feature), bool) if inputs.sign is None else inputs.sign[feature] != 0
        design = np.column_stack([np.ones(len(x)), x, x @ anchor])
        path, weights = fit_hazards(
            design,
            training,
            ridge=np.r_[1e-6, np.full(len(feature), self.ridge), self.anchor_ridge],
            non_negative=np.r_[False, signed, True],
            economy_ridge=self.ridge,
        )
        effect = None
        if (economy := training.economy) is not None:
            shares = end_shares(training.steps.last)
            hazard = expit(design @ path.T @ shares.T + economy.changes @ weights)
            effect = economy.learned(weights, hazard, *_steps_at_risk(training), self.ridge)
        return path[:, :-1] + path[:, -1:] * np.r_[0, anchor], effect

    def _weights(
        self,
        sample: Sample,
        rows: Rows,
        event: NDArray[np.bool_],
        inputs: Inputs,
        rng: np.random.Generator,
    ) -> Floats:
        """How many rows each stands for; 0 leaves it out.

        Rows that lead to a near miss all stay, and use up to half of `max_tranquil`. Of what is
        left, half goes to the rows that the anchor finds riskiest, since they are the ones to be
        told from events. The other half is drawn from the rest.
        """
        weight, tranquil = np.ones(len(rows)), np.flatnonzero(~event.any(axis=1))
        if self.max_tranquil is None:
            return weight
        near_misses = int(np.sum(~event[:, 0])) - len(tranquil)
        room = self.max_tranquil - min(near_misses, self.max_tranquil // 2)
        if len(tranquil) <= room:
            return weight
        riskiest, features = 0, np.flatnonzero(self.anchor_of(sample, inputs))
        if len(features):
            values = sample.values[sample.position[rows[tranquil], None], features]
            risk = inputs.transform(values, features).sum(axis=1)
            riskiest = room // 2
            tranquil = np.delete(tranquil, np.argpartition(-risk, riskiest)[:riskiest])
        drawn = rng.choice(tranquil, room - riskiest, replace=False)
        weight[tranquil] = 0
        weight[drawn] = len(tranquil) / len(drawn)
        return weight


def _steps_at_risk(training: Training) -> tuple[Floats, Floats]:
    """rows x steps: the weight of each step at risk, and of each that ends in an event."""
    step = np.arange(1, training.steps.last + 1)
    exposure = (step <= training.at_risk[:, None]) * training.weight[:, None]
    events = (step == training.at_risk[:, None]) * (training.event * training.weight)[:, None]
    return exposure, events


def fit_hazards(
    design: Floats,
    training: Training,
    *,
    ridge: Floats,
    non_negative: NDArray[np.bool_] | bool = False,
    economy_ridge: float = 0.0,
    offset: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The weights of least penalised loss: ends x terms, and those of the economy's series.

    `ridge` and `non_negative` have an entry for each column of `design`, whose first is the
    constant. `offset` is rows x steps of log-odds that are taken as given; they then hold all of
    the economy's effect.
    """
    shares, (exposure, events) = end_shares(training.steps.last), _steps_at_risk(training)
    ends, terms = shares.shape[1], design.shape[1]
    changes = np.empty((0, *exposure.shape))  # series x rows x steps
    if training.economy is not None and offset is None:
        changes = np.moveaxis(training.economy.changes, -1, 0).copy()
    own = ends * terms
    penalty = np.r_[np.tile(ridge, ends) / ends, np.full(len(changes), economy_ridge)]
    bounded = np.r_[np.resize(non_negative, own), np.ones(len(changes), bool)]

    def log_odds(params: Floats) -> Floats:
        index = design @ params[:own].reshape(ends, terms).T @ shares.T
        if len(changes):
            index += np.tensordot(params[own:], changes, 1)
        return index if offset is None else index + offset

    def loss(params: Floats) -> float:
        index = log_odds(params)
        softplus = np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index)))
        return float(np.vdot(exposure, softplus) - np.vdot(events, index) + penalty @ params**2 / 2)

    def summed(by_step: Floats) -> Floats:
        """For each parameter, the sum of rows x steps values times its input."""
        return np.r_[((by_step @ shares).T @ design).ravel(), np.tensordot(changes, by_step, 2)]

    def newton_step(params: Floats) -> Floats:
        hazard = expit(log_odds(params))
        gradient = summed(exposure * hazard - events) + penalty * params
        curvature, hessian = exposure * hazard * (1 - hazard), np.empty((len(params),) * 2)
        blocks = [[design.T * (curvature @ (a * b)) @ design for b in shares.T] for a in shares.T]
        hessian[:own, :own] = np.block(blocks)
        for place, change in enumerate(changes, own):
            hessian[place] = hessian[:, place] = summed(curvature * change)
        return _bounded_step(params, gradient, hessian + np.diag(penalty), bounded)

    start = np.zeros(len(penalty))
    if offset is None:
        start[:own:terms] = logit((events.sum() + 0.5) / (exposure.sum() + 1))
    best = minimise(loss, newton_step, start)
    return best[:own].reshape(ends, terms), best[own:]


def _bounded_step(
    params: Floats, gradient: Floats, hessian: Floats, non_negative: NDArray[np.bool_]
) -> Floats:
    """The step to the least of the quadratic approximation that keeps some parameters from < 0."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import lsq_linear

    root = cholesky(hessian + 1e-9 * np.eye(len(params)))
    target = root @ params - solve_triangular(root, gradient, trans="T")
    lowest = np.where(non_negative, 0, -np.inf)
    best = lsq_linear(root, target, bounds=(lowest, np.inf), method="bvls", tol=1e-12).x
    return np.maximum(best, lowest) - params


@dataclass(frozen=True, eq=False, kw_only=True)
class HazardFit(Fit):
    """A fit whose probability is made of the chances at the steps ahead."""

    inputs: Inputs

    @property
    @abstractmethod
    def hazards(self) -> int:
        """The steps ahead that have a hazard of their own."""

    @abstractmethod
    def _by_step(self, windows: Floats, first: int | None) -> np.ndarray:
        """seeds x steps x rows: the chance of an event from step `first` to each later one.

        None is the step at which the horizon starts.
        """

    def _members(self, windows: Floats) -> Floats:
        return self._by_step(windows, None)[:, -1].astype(float)

    def members(self, windows: Floats, futures: Futures | None = None) -> Floats:
        if futures is None or self.economy is None:
            return super().members(windows)
        return np.hstack([part[:, -1] for part in self._mixed(windows, futures, None)])

    def term_structure(self, windows: Floats, futures: Futures | None = None) -> Floats | None:
        if not self.hazards:
            return None
        parts = self._mixed(windows, futures, 1)
        return np.hstack([part.mean(axis=0, dtype=float) for part in parts]).T

    def _mixed(
        self, windows: Floats, futures: Futures | None, first: int | None
    ) -> Iterator[np.ndarray]:
        for rows in in_parts(np.arange(len(windows))):
            found = self._by_step(windows[rows], first)
            if futures is not None and self.economy is not None:
                found = self.economy.mixed(found, futures[rows])
            yield found


@dataclass(frozen=True, eq=False, kw_only=True)
class GuidedFit(HazardFit):
    """A linear path to the log-odds at each end of the horizon."""

    path: Floats  # ends x (1 + columns of inputs.matrix)
    steps: Horizon
    hazard: bool

    def __post_init__(self) -> None:
        shape = (end_shares(self.steps.last).shape[1], 1 + len(self.inputs.columns()[0]))
        if self.path.shape != shape:
            raise ValueError("the weights do not match the inputs")

    @property
    def hazards(self) -> int:
        return self.steps.last * self.hazard

    def _by_step(self, windows: Floats, first: int | None) -> np.ndarray:
        slopes = np.einsum("rc,ec->re", self.inputs.matrix(windows), self.path[:, 1:])
        return chances(self.path[:, 0] + slopes, first or self.steps.first, self.steps.last).T[None]


@dataclass(frozen=True, kw_only=True)
class GuidedLogit(Guidable, FoldByFold):
    """`model=guided_logit`. See `Guidable` for its settings."""

    guided: Flag = True
    hazard: Flag = True
    name = "guided_logit"

    @property
    def learns_economy(self) -> bool:
        return self.hazard

    def fit_fold(self, sample: Sample, training: Training) -> GuidedFit:
        (path, effect), is_final = self.signed_path(sample, training), training.fold.role == "final"
        return GuidedFit(
            inputs=training.inputs,
            path=path,
            steps=training.steps,
            hazard=self.hazard,
            economy=effect,
            tranquil_share=training.tranquil_share,
            regression=_coefficients(path, sample, training) if is_final else None,
        )


def _coefficients(path: Floats, sample: Sample, training: Training) -> Regression:
    """The effect of each scaled input on the log-odds, with its feature's sign put back."""
    inputs = training.inputs
    if inputs.sign is not None:
        path = path * np.r_[1, np.where(inputs.sign[inputs.columns()[0]] < 0, -1, 1)] + 0.0
    terms = ["constant", *inputs.terms(sample.feature_set.names)]
    table = pd.DataFrame({"term": terms, "coefficient": path.mean(axis=0)})
    if len(path) > 1:
        table["near"], table["far"] = path
    counts = {"rows": float(len(training.rows)), "positives": float(training.event.sum())}
    return Regression(table, counts)
