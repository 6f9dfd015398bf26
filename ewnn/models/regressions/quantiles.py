"""Linear quantile regression (Koenker and Bassett), for each step ahead and each level.

statsmodels takes seconds for one level and step of a large panel, and a backtest has hundreds.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Sample
from ewnn.environment import one_blas_thread
from ewnn.models.base import Lags, Model, Regression, Runtime, fold_by_fold
from ewnn.models.fans import FanFit, FanTraining, adverse_side
from ewnn.validation import Fold

EXACT_UP_TO = 300_000  # rows x columns
_SMOOTHING = 0.05  # how far the loss's corner is rounded off beyond that, in spreads
_ROWS_AT_ONCE = 4096  # their residuals stay in the processor's cache
_TOO_FEW = "There are under five rows for each coefficient. Lower model.lags."


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFanFit(FanFit):
    """Each level's change is linear in the scaled inputs. Where lines cross, levels are sorted."""

    weights: Floats  # steps x levels x (1 + columns of inputs.matrix)
    sensitivity: Floats  # steps x levels x the economy's series

    def __post_init__(self) -> None:
        if self.weights.shape[1:] != (len(self.levels), 1 + len(self.inputs.columns()[0])):
            raise ValueError("the weights do not match the inputs")

    def _changes(self, windows: Floats, steps: slice) -> Floats:
        x, weights, slopes = (
            self.inputs.matrix(windows),
            self.weights[steps],
            self.sensitivity[steps],
        )
        # Not a matrix product, whose rounding would depend on the number of rows.
        fans = np.sort(weights[..., 0] + np.einsum("rc,slc->rsl", x, weights[..., 1:]))
        slopes = np.broadcast_to(slopes, (len(x), *slopes.shape))
        return np.concatenate([fans[..., None], slopes], axis=-1)[None]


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

    @property
    def learns_economy(self) -> bool:
        return True

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[FanFit]:
        self.check(sample)
        assert isinstance(sample, FanSample)
        return fold_by_fold(partial(self._fit_fold, sample, runtime), folds, runtime)

    def _fit_fold(self, sample: FanSample, runtime: Runtime, fold: Fold) -> FanFit:
        training = FanTraining.of(self, sample, fold, runtime)
        weights, sensitivity = _least_loss(sample, training)
        few = np.count_nonzero(~np.isnan(training.changes), axis=0).min() < 5 * weights.shape[2]
        notes = (_TOO_FEW,) if few else ()
        fit = LinearFanFit(weights=weights, sensitivity=sensitivity, notes=notes, **training.of_fit)
        if fold.role != "final":
            return fit
        table = _coefficients(fit, sample)
        return replace(fit, regression=Regression(table, {"rows": float(len(training.rows))}))


@one_blas_thread()
def _least_loss(sample: FanSample, training: FanTraining) -> tuple[Floats, Floats]:
    """The weights and the sensitivities of a LinearFanFit."""
    z, centre, basis = _whitened(sample, training)
    free = 1 + basis.shape[1]
    spread, side = training.spread[:, None], adverse_side(sample)
    y, levels = training.changes.T / spread, np.array(training.levels)
    economy = np.empty((len(y), 0, y.shape[1]))  # steps x series x rows; its weights are >= 0
    if training.economy is not None:
        economy = side * training.economy.changes.transpose(1, 2, 0)
    if free * len(training.rows) <= EXACT_UP_TO:
        steps, whole = zip(economy, y, ~np.isnan(y), strict=True), np.hstack([*z])
        tables = ((np.vstack([whole, m]).compress(on, axis=1), own[on]) for m, own, on in steps)
        found = np.array([[_signed(*table, q, free) for q in levels] for table in tables])
    else:
        found = _smoothed(z, economy, y, levels, training.history / spread)
    found *= spread[..., None]
    slopes = found[..., 1:free] @ basis.T
    return np.dstack([found[..., 0] - slopes @ centre, slopes]), side * found[..., free:]


def _whitened(sample: FanSample, training: FanTraining) -> tuple[Iterator[Floats], Floats, Floats]:
    """A constant and uncorrelated terms of unit variance, then the inputs' centre and their basis.

    The terms come in parts, each terms x rows. Copies of a column come to share its weight.
    """
    count = len(training.rows)
    parts = np.split(training.rows, range(_ROWS_AT_ONCE, count, _ROWS_AT_ONCE))
    x = [training.inputs.design(sample, rows) for rows in parts]
    centre = np.sum([own.sum(axis=0) for own in x], axis=0) / count
    for own in x:
        own -= centre
    variances, axes = np.linalg.eigh(np.sum([own.T @ own for own in x], axis=0) / count)
    varies = variances > 1e-12 * variances.max(initial=0)
    basis = axes[:, varies] / np.sqrt(variances[varies])
    return (np.vstack([np.ones(len(rows)), basis.T @ x.pop(0).T]) for rows in parts), centre, basis


def _signed(z: Floats, y: Floats, level: float, free: int) -> Floats:
    """Of the terms after the `free` ones, the most negative is left out until none is."""
    used = np.ones(len(z), dtype=bool)
    while True:
        weights = np.zeros(len(z))
        weights[used] = _exact(z[used], y, level)
        if (weights[free:] >= 0).all():
            return weights
        used[free + weights[free:].argmin()] = False


def _exact(z: Floats, y: Floats, level: float) -> Floats:
    """The interior-point method of Portnoy and Koenker, with Mehrotra's correction.

    Each row has a share on each side of the line, which add up to 1, and a distance on each side,
    whose difference is its residual. At the optimum, a side's share times its distance is zero.
    """
    side = np.array([[1.0], [-1.0]])
    share = np.repeat([[1 - level], [level]], len(y), axis=1)
    weights, distance = np.zeros(len(z)), np.maximum(-side * y, 0) + 1
    for _ in range(100):
        gap = np.vdot(share, distance)
        if gap < 1e-9 * len(y):
            break
        ratio, residual = distance / share, distance[1] - distance[0]
        heft = 1 / ratio.sum(axis=0)
        weighted = z * np.sqrt(heft)
        gram = weighted @ weighted.T
        gram.flat[:: len(gram) + 1] += 1e-14 * gram.trace()  # a step's rows may lack a dummy
        aim = np.zeros_like(share)
        for is_trial in (True, False):
            pull = residual + aim[0] - aim[1]
            move = np.linalg.solve(gram, z @ (heft * pull))
            by_share = side * (heft * (pull - move @ z))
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


def _smoothed(
    z: Iterable[Floats], economy: Floats, y: Floats, levels: Floats, start: Floats
) -> Floats:
    """All steps and levels at once, by L-BFGS on a loss whose corner is rounded off."""
    from scipy.optimize import Bounds, minimize

    known, tilt = ~np.isnan(y), (2 * levels - 1).astype(np.float32)[:, None]
    # Residuals are sparser at the outer levels, and this evens out the loss's curvature.
    stretch = 1 / np.sqrt(levels * (1 - levels))[:, None]
    # Only the side of an outlier matters, and its size would drown the loss's last digits.
    outcomes = np.nan_to_num(y).clip(-1e4, 1e4)[:, None] / _SMOOTHING
    shares = (known / known.sum(axis=1, keepdims=True))[:, None]
    cuts = range(_ROWS_AT_ONCE, y.shape[1], _ROWS_AT_ONCE)
    tables = (z, *(np.split(table, cuts, axis=-1) for table in (economy, outcomes, shares)))
    parts = [[np.ascontiguousarray(part, np.float32) for part in table] for table in tables]
    free = len(parts[0][0])

    def loss(params: Floats) -> tuple[float, Floats]:
        weights = (params.reshape(*start.shape, -1) * stretch / _SMOOTHING).astype(np.float32)
        own = weights[..., :free].reshape(start.size, -1)
        total, gradient = 0.0, np.zeros(weights.shape)
        for inputs, changes, outcome, share in zip(*parts, strict=True):
            miss = outcome - (own @ inputs).reshape(*start.shape, -1)
            if changes.size:
                miss -= weights[..., free:] @ changes
            side = miss.clip(-1, 1)
            slope = (side + tilt) * share
            total += float(np.vdot(slope, miss)) - float(np.vdot(side * share, side)) / 2
            by_own = slope.reshape(start.size, -1) @ inputs.T
            gradient[..., :free] -= by_own.reshape(*start.shape, -1)
            gradient[..., free:] -= slope @ changes.swapaxes(1, 2)
        return total * _SMOOTHING, (gradient * stretch).ravel()

    params, lowest = np.zeros((2, *start.shape, free + economy.shape[1]))
    params[..., 0], lowest[..., :free] = start / stretch.T, -np.inf
    keys = {"bounds": Bounds(lowest.ravel()), "options": {"maxiter": 300, "ftol": 1e-6}}
    best = minimize(loss, params.ravel(), jac=True, method="L-BFGS-B", **keys)
    return best.x.reshape(params.shape) * stretch


def _coefficients(fit: LinearFanFit, sample: FanSample) -> pd.DataFrame:
    """The equations of the series itself, not of its change, with every term in its own units."""
    inputs, ahead = fit.inputs, np.arange(1, len(fit.weights) + 1)
    feature, lag = inputs.columns()
    terms = ["constant", *inputs.terms(sample.feature_set.names)]
    slopes = fit.weights[..., 1:] / inputs.scale[feature]
    constant = fit.weights[..., 0] - slopes @ inputs.centre[feature]
    slopes += (feature == sample.origin) & (lag == 0)
    if fit.economy is not None and sample.raw.economy is not None:
        terms += [f"{name} (change ahead)" for name in sample.raw.economy.names]
        by_series = fit.sensitivity * fit.economy.scale + 0.0
        constant -= ahead[:, None] * (by_series @ fit.economy.trend)
        slopes = np.dstack([slopes, by_series])
    keys = {"ahead": ahead, "level": fit.levels, "term": terms}
    table = pd.MultiIndex.from_product([*keys.values()], names=[*keys]).to_frame(index=False)
    return table.assign(coefficient=np.dstack([constant, slopes]).ravel())
