"""What a model learns of the economy, and its forecasts mixed over the economy's paths.

Step k's log-odds get b'm_k added, where m_k is the economy's change over k periods. It is measured
from its long-run trend, in standard deviations, and signed so that more is worse; so b >= 0. A path
only shifts what a fit has worked out for an economy on its trend, and never runs a network again.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln, ndtri

from ewnn.data.economy.history import Economy, Futures, Paths
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.environment import one_blas_thread
from ewnn.errors import EwnnError

BUNDLES = 16  # of paths that are alike; a probability is the mean over these
_POOL = 512  # values that stand for a fan over all paths
_AT_ONCE = 250_000  # values, so that they stay in the processor's cache
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Effect:
    """What a fit knows of the economy.

    Parameters
    ----------
    trend, scale : array
        By series: its mean change in a period, and its sign over the standard deviation of its
        changes over the horizon.
    lowest, highest : array
        steps x series: the range of the changes that the fit learned from, in their own units.
    weights : array, optional
        seeds x series: b. A fan's fit has sensitivities of its own for each row instead.
    error : array, optional
        The covariance of the error in the level of all log-odds, and in b.
    """

    trend: Floats
    scale: Floats
    lowest: Floats
    highest: Floats
    weights: Floats | None = None
    error: Floats | None = None
    storable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        arrays = (self.trend, self.scale, self.lowest, self.highest, self.weights)
        if len({array.shape[-1] for array in arrays if array is not None}) != 1:
            raise ValueError("the weights do not match the economy's series")

    @property
    def steps(self) -> int:
        """How far ahead its paths must reach."""
        return len(self.lowest)

    def scaled(self, changes: Floats) -> Floats:
        """(..., steps, series) changes as the fit sees them."""
        return (changes - np.outer(np.arange(1, self.steps + 1), self.trend)) * self.scale

    def futures(self, sample: Sample, rows: Rows) -> Futures:
        """The paths that the sample's economy gives these rows."""
        if (economy := sample.raw.economy) is None:
            raise EwnnError("The model was fitted beside an economy, which these data lack.")
        return economy.futures(sample.entity[rows], sample.period[rows], self.steps)

    @np.errstate(over="ignore")
    def mixed(self, chances: np.ndarray, futures: Futures) -> Floats:
        """The mean over each row's paths of seeds x steps x rows `chances`.

        Those are the chances of an event up to each of the last steps, on the economy's trend.
        """
        seeds, steps, rows = chances.shape
        survival = np.maximum(1 - chances.astype(float), 1e-9)
        odds = np.maximum(np.diff(chances.astype(float), axis=1, prepend=0), 0) / survival
        factors = [self._factors(paths)[-steps:] for paths in futures.paths]
        table = np.stack([*factors, np.ones((steps, seeds, BUNDLES))], axis=1)  # USUAL is the last
        mixed, each = np.empty((steps, rows, seeds)), max(1, _AT_ONCE // seeds // BUNDLES)
        for start in range(0, rows, each):
            part = slice(start, start + each)
            inverse = np.ones((len(futures.of_row[part]), seeds, BUNDLES))  # of the survival
            for step in range(steps):
                grown = table[step].take(futures.of_row[part], axis=0)
                grown *= odds[:, step, part].T[:, :, None]
                grown += 1
                inverse *= grown
                mixed[step, part] = np.einsum("rsb->rs", np.reciprocal(inverse, out=grown))
        return 1 - mixed.transpose(2, 0, 1) / BUNDLES

    def _factors(self, paths: Paths) -> Floats:
        """steps x seeds x bundles: the mean factor on the odds, from mild paths to severe ones.

        Where hazards are small, the mean over these bundles is exactly that over all paths.
        """
        weights = np.asarray(self.weights)
        key = (weights.tobytes(), self.trend.tobytes(), self.scale.tobytes())
        if key not in paths.summaries:
            shifts = (self.scaled(paths.changes) @ weights.T).clip(-30, 30)
            count, order = len(shifts), np.argsort(shifts.sum(axis=(1, 2)), kind="stable")
            edges = np.linspace(0, count, BUNDLES + 1)[:, None]
            shares = np.diff((edges - np.arange(count)).clip(0, 1), axis=0) * BUNDLES / count
            paths.summaries[key] = np.einsum("bp,pks->ksb", shares, np.exp(shifts[order]))
        return paths.summaries[key]

    def common_factors(self, paths: Paths, ahead: int, draws: int) -> Floats:
        """Draws, with a mean of 1, of what multiplies all hazards of the next `ahead` periods.

        Each takes one of the paths, and one error in the level and in b.
        """
        count = len(self.trend) + 1
        normal = np.random.default_rng(0).standard_normal((draws, count))
        errors = normal @ np.linalg.cholesky(np.asarray(self.error) + 1e-12 * np.eye(count)).T
        weights = np.maximum(np.asarray(self.weights).mean(axis=0) + errors[:, 1:], 0)
        changes = self.scaled(paths.changes)[np.arange(draws) * len(paths.changes) // draws, :ahead]
        shifts = np.einsum("dks,ds->dk", changes, weights) + errors[:, :1]
        factors = np.exp(shifts.clip(-30, 30)).mean(axis=1)
        return factors / factors.mean()


@dataclass(frozen=True, eq=False)
class Followed:
    """The economy that followed each of a fit's training rows."""

    changes: Floats  # rows x steps x series, scaled
    effect: Effect  # without weights
    cell: Rows  # rows x steps: the country and the year in which each step falls

    @classmethod
    def of(cls, sample: Sample, rows: Rows, made_in: int | None, seen: np.ndarray) -> Self | None:
        """As far as it was known before `made_in`; the rest is the VAR's point forecast.

        `seen` is rows x steps: those whose outcome the fit learns from. None without an economy.
        """
        if (economy := sample.raw.economy) is None:
            return None
        known_in, steps = None if made_in is None else made_in - 1, sample.horizon.last
        country, period = economy.of_entity[sample.entity[rows]], sample.period[rows]
        wanted = np.arange(period.min(), period.max() + steps + 1) - economy.report_lag
        countries, line = np.unique(country, return_inverse=True)
        levels = np.stack([economy.levels(own, known_in, wanted).mean(axis=0) for own in countries])
        column = period[:, None] - period.min() + np.arange(steps + 1)
        changes = levels[line[:, None], column[:, 1:]] - levels[line[:, None], column[:, :1]]
        trend, spread = _trend_and_spread(economy, countries, known_in, steps)
        effect = Effect(
            trend=trend,
            scale=economy.signs / np.where(spread > 0, spread, np.inf),
            lowest=changes.min(axis=0, initial=0, where=seen[:, :, None]),
            highest=changes.max(axis=0, initial=0, where=seen[:, :, None]),
        )
        year = (period[:, None] + np.arange(1, steps + 1)) // int(economy.frequency)
        cell = (year - year.min()) * len(countries) + line[:, None]
        return cls(effect.scaled(changes), effect, cell)

    def learned(
        self, weights: Floats, hazard: Floats, exposure: Floats, events: Floats, ridge: float
    ) -> Effect:
        """The effect `weights` with its error, from a fit's rows x steps of those three.

        A country's year counts as one observation. It has a level of its own, which no series
        explains: that limits what it can tell of b, and the years to come will have one too.
        """
        cell, overlap = self.cell.ravel(), self.effect.steps  # each outcome serves so many rows
        expected, actual = (np.bincount(cell, own.ravel()) for own in (exposure * hazard, events))
        variance = _variance_of_levels(expected / overlap, actual / overlap)
        terms = [1.0, *np.moveaxis(self.changes, -1, 0)]
        curvature = exposure * hazard * (1 - hazard) / overlap
        each = np.array(
            [[np.bincount(cell, (curvature * a * b).ravel()) for a in terms] for b in terms]
        )
        lost = variance * each[0][:, None] * each[0] / (1 + variance * each[0, 0])
        prior = np.diag([1e-6, *np.full(len(weights), max(ridge / overlap, 1.0))])
        error = np.linalg.inv((each - lost).sum(axis=-1) + prior)
        error[0, 0] += variance
        return replace(self.effect, weights=weights[None], error=error)


def _trend_and_spread(
    economy: Economy, countries: Rows, known_in: int | None, steps: int
) -> tuple[Floats, Floats]:
    """Over these countries' history: the mean change a period, and the spread over `steps`."""
    histories = [economy.history(own, known_in) for own in countries]
    span = min(steps, max(map(len, histories)) // 2)
    if not span:
        return np.zeros(len(economy.names)), np.zeros(len(economy.names))
    changes = np.concatenate([own[span:] - own[:-span] for own in histories])
    spread = changes.std(axis=0)
    return changes.mean(axis=0) / span, spread * (spread > 1e-9 * np.abs(changes).max(axis=0))


def _variance_of_levels(expected: Floats, actual: Floats) -> float:
    """That of the log of a factor on each expected count, by the negative binomial likelihood."""
    expected, actual = expected[expected > 0], actual[expected > 0]
    shape = np.geomspace(0.2, 1000, 200)[:, None]
    likelihood = gammaln(actual + shape) - gammaln(shape) + shape * np.log(shape)
    likelihood -= (actual + shape) * np.log(expected + shape)
    return float(np.log1p(1 / shape[likelihood.sum(axis=1).argmax(), 0]))


@one_blas_thread()
def pooled(
    base: Floats, sensitivity: Floats, futures: Futures, effect: Effect, levels: tuple[float, ...]
) -> Floats:
    """rows x steps x levels: the quantiles over all of each row's paths together.

    On one path they are `base` (rows x the last steps x levels) plus `sensitivity` (the same x
    series) times the scaled changes. Between and beyond the levels they lie on straight lines over
    the normal scale. The pool pairs evenly spaced probabilities with paths of every severity.
    """
    steps, result = base.shape[1], base.copy()
    size = int(np.clip(8 / min(levels[0], 1 - levels[-1], *np.diff(levels)), _POOL, 8 * _POOL))
    at = np.minimum((np.array(levels) * size).astype(int), size - 1)
    probability = (np.arange(size) + 0.5) / size
    probability[at] = levels  # so that a fan which no path moves stays as it is
    shares = _interpolation(ndtri(np.array(levels)), ndtri(probability))
    for place in np.unique(futures.of_row[futures.of_row >= 0]):
        rows = np.flatnonzero(futures.of_row == place)
        changes = effect.scaled(futures.paths[place].changes)
        if len(changes) == 1:
            result[rows] += np.einsum("rkls,ks->rkl", sensitivity[rows], changes[0, -steps:])
            continue
        order = np.argsort(changes.sum(axis=2), axis=0, kind="stable")
        paired = (np.argsort(np.argsort(np.arange(size) * _GOLDEN % 1)) + 0.5) * len(order) // size
        for step in range(-steps, 0):
            own = changes[order[paired.astype(int), step], step]
            spread = np.vstack([shares, (shares[:, None] * own.T).reshape(-1, size)])
            for part in np.array_split(rows, 1 + len(rows) * size // _AT_ONCE):
                centre = base[part, step, :1]  # single precision sorts faster
                slopes = sensitivity[part, step].reshape(len(part), -1)
                terms = np.hstack([base[part, step] - centre, slopes])
                pool = terms.astype(np.float32) @ spread.astype(np.float32)
                pool.sort(axis=1)
                result[part, step] = centre + pool[:, at]
    return np.sort(result, axis=-1)


def _interpolation(known: Floats, wanted: Floats) -> Floats:
    """known x wanted: the share of each known point in a broken line that runs on at its ends."""
    if len(known) == 1:
        return np.ones((1, len(wanted)))
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    along = (wanted - known[left]) / np.diff(known)[left]
    points = np.arange(len(known))[:, None]
    return (points == left) * (1 - along) + (points == left + 1) * along
