"""Linear quantile regression (Koenker and Bassett), for each step ahead and each level.

statsmodels takes seconds for one level and step of a large panel, and a backtest has hundreds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Sample
from ewnn.models.base import Lags, Model, Regression, Runtime, fold_by_fold
from ewnn.models.fans import FanFit, FanTraining
from ewnn.validation import Fold

EXACT_UP_TO = 300_000  # rows x columns
_SMOOTHING = 0.05  # how far the loss's corner is rounded off beyond that, in spreads
_ROWS_AT_ONCE = 2048  # their residuals stay in the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFanFit(FanFit):
    """Each level's change is linear in the scaled inputs. Where lines cross, levels are sorted."""

    weights: Floats  # steps x levels x (1 + columns of inputs.matrix)

    def __post_init__(self) -> None:
        if self.weights.shape[1:] != (len(self.levels), 1 + len(self.inputs.columns()[0])):
            raise ValueError("the weights do not match the inputs")

    def _changes(self, windows: Floats, steps: slice) -> Floats:
        x, weights = self.inputs.matrix(windows), self.weights[steps]
        # Not a matrix product, whose rounding would depend on the number of rows.
        return np.sort(weights[..., 0] + np.einsum("rc,slc->rsl", x, weights[..., 1:]))[None]


@dataclass(frozen=True, kw_only=True)
class QuantileRegression(Model):
    """`model=quantile_regression`: the line of least pinball loss for each step and level."""

    lags: Lags = None
    name = "quantile_regression"
    learns = ("quantiles",)
    slow_import = "scipy.optimize"

    @property
    def takes_missing(self) -> bool:
        return True

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[FanFit]:
        self.check(sample)
        assert isinstance(sample, FanSample)

        def fit_fold(fold: Fold) -> FanFit:
            training = FanTraining.of(self, sample, fold, runtime)
            x = training.inputs.design(sample, training.rows)
            weights = regression_quantiles(x, training)
            few = np.count_nonzero(~np.isnan(training.changes), axis=0).min() < 5 * x.shape[1]
            note = "There are under five rows for each coefficient. Lower model.lags."
            table = _coefficients(weights, sample, training) if fold.role == "final" else None
            return LinearFanFit(
                weights=weights, regression=table, notes=(note,) * bool(few), **training.of_fit
            )

        return fold_by_fold(fit_fold, folds, runtime)


def regression_quantiles(x: Floats, training: FanTraining) -> Floats:
    """steps x levels x (a constant, then the columns of `x`), which is used up."""
    centre = x.mean(axis=0)
    x -= centre
    # Uncorrelated columns of unit variance. Copies of a column come to share its weight.
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    varies = variances > 1e-12 * variances.max(initial=0)
    basis = axes[:, varies] / np.sqrt(variances[varies])
    z = np.column_stack([np.ones(len(x)), x @ basis])
    y, spread = training.changes / training.spread, training.spread[:, None]
    if z.size <= EXACT_UP_TO:
        steps = zip(y.T, ~np.isnan(y.T), strict=True)
        levels = training.levels
        found = np.array([[_exact(z[on], own[on], q) for q in levels] for own, on in steps])
    else:
        found = _smoothed(z, y, np.array(training.levels), training.history / spread)
    slopes = found[..., 1:] @ basis.T
    return np.dstack([found[..., 0] - slopes @ centre, slopes]) * spread[..., None]


def _exact(z: Floats, y: Floats, level: float) -> Floats:
    """The interior-point method of Portnoy and Koenker, with Mehrotra's correction.

    Each row has a share on each side of the line, which add up to 1, and a distance on each side,
    whose difference is its residual. At the optimum, a side's share times its distance is zero.
    """
    side = np.array([[1.0], [-1.0]])
    share = np.repeat([[1 - level], [level]], len(y), axis=1)
    weights, distance = np.zeros(z.shape[1]), np.maximum(-side * y, 0) + 1
    for _ in range(100):
        gap = np.vdot(share, distance)
        if gap < 1e-9 * len(y):
            break
        ratio, residual = distance / share, distance[1] - distance[0]
        heft = 1 / ratio.sum(axis=0)
        weighted = z.T * heft
        gram = weighted @ z
        gram.flat[:: len(gram) + 1] += 1e-14 * gram.trace()  # a step's rows may lack a dummy
        aim = np.zeros_like(share)
        for is_trial in (True, False):
            pull = residual + aim[0] - aim[1]
            move = np.linalg.solve(gram, weighted @ pull)
            by_share = side * (heft * (pull - z @ move))
            by_distance = aim - distance - ratio * by_share
            far, wide = _reach(share, by_share), _reach(distance, by_distance)
            if is_trial:
                left = np.vdot(share + far * by_share, distance + wide * by_distance)
                aim = ((left / gap) ** 3 * gap / share.size - by_share * by_distance) / share
        share, distance = share + far * by_share, distance + wide * by_distance
        weights += wide * move
    return weights


def _reach(values: Floats, change: Floats) -> float:
    """How much of a change leaves positive values positive."""
    return 1 / max(1.0, -float((change / values).min()) / 0.9995)


def _smoothed(z: Floats, y: Floats, levels: Floats, start: Floats) -> Floats:
    """All steps and levels at once, by L-BFGS on a loss whose corner is rounded off."""
    from scipy.optimize import minimize

    known, tilt = ~np.isnan(y), (2 * levels - 1).astype(np.float32)[:, None]
    # Residuals are sparser at the outer levels, and this evens out the loss's curvature.
    stretch = 1 / np.sqrt(levels * (1 - levels))[:, None]
    # Only the side of an outlier matters, and its size would drown the loss's last digits.
    outcomes = np.nan_to_num(y).clip(-1e4, 1e4) / _SMOOTHING
    cuts = range(_ROWS_AT_ONCE, len(z), _ROWS_AT_ONCE)
    parts = [
        [np.ascontiguousarray(part.T, np.float32) for part in np.split(table, cuts)]
        for table in (z, outcomes, known / known.sum(axis=0))
    ]

    def loss(params: Floats) -> tuple[float, Floats]:
        weights = (params.reshape(*start.shape, -1) * stretch / _SMOOTHING).astype(np.float32)
        weights = weights.reshape(start.size, -1)
        total, gradient = 0.0, np.zeros(weights.shape)
        for inputs, outcome, counts in zip(*parts, strict=True):
            miss = outcome[:, None] - (weights @ inputs).reshape(*start.shape, -1)
            side = miss.clip(-1, 1)
            slope = (side + tilt) * counts[:, None]
            total += float(np.vdot(slope, miss)) - float(np.vdot(side * counts[:, None], side)) / 2
            gradient -= slope.reshape(start.size, -1) @ inputs.T
        return total * _SMOOTHING, (gradient.reshape(*start.shape, -1) * stretch).ravel()

    params = np.zeros((*start.shape, z.shape[1]))
    params[..., 0] = start / stretch.T
    options = {"maxiter": 300, "ftol": 1e-6}
    best = minimize(loss, params.ravel(), jac=True, method="L-BFGS-B", options=options)
    return best.x.reshape(params.shape) * stretch


def _coefficients(weights: Floats, sample: FanSample, training: FanTraining) -> Regression:
    """The equations of the series itself, not of its change, in the features' own units."""
    inputs = training.inputs
    feature, lag = inputs.columns()
    terms = ["constant", *inputs.terms(sample.feature_set.names)]
    slopes = weights[..., 1:] / inputs.scale[feature]
    constant = weights[..., 0] - slopes @ inputs.centre[feature]
    weights = np.dstack([constant, slopes + ((feature == sample.origin) & (lag == 0))])
    keys = {"ahead": range(1, len(weights) + 1), "level": training.levels, "term": terms}
    table = pd.MultiIndex.from_product([*keys.values()], names=[*keys]).to_frame(index=False)
    return Regression(
        table.assign(coefficient=weights.ravel()), {"rows": float(len(training.rows))}
    )
