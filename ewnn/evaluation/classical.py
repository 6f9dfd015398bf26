"""The intervals and tests that papers report: DeLong's, and those that cluster by entity alone.

They ignore that entities share crises, so they are too sure. `jackknife` has those to rely on.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import ndtr, ndtri, stdtrit

from ewnn.data.sample import Floats
from ewnn.evaluation.jackknife import Codes, IntervalEstimate, studentised, t_estimate
from ewnn.validation.ranks import count_below

_CELLS_AT_ONCE = 1_000_000


def _placements(label: Floats, score: Floats) -> tuple[Floats, Floats]:
    """For each positive, then each negative, the share of the other class ranked correctly."""
    positive, negative = score[label == 1], score[label == 0]
    beaten = count_below(np.sort(negative), positive) / len(negative)
    return beaten, 1 - count_below(np.sort(positive), negative) / len(positive)


def clustered_error(label: Floats, score: Floats, clusters: Codes) -> float:
    """Obuchowski's (1997) standard error of the AUC. With a cluster per row it is DeLong's."""
    count = int(clusters.max()) + 1
    sums, sizes = [], []
    for placements, value in zip(_placements(label, score), (1, 0), strict=True):
        own = clusters[label == value]
        sums.append(np.bincount(own, placements - placements.mean(), count) / len(own))
        sizes.append(len(np.unique(own)))
    if min(sizes) < 2:
        return math.nan
    variance = sum(n / (n - 1) * (part @ part) for part, n in zip(sums, sizes, strict=True))
    return math.sqrt(max(0.0, float(variance + 2 * count / (count - 1) * (sums[0] @ sums[1]))))


def delong_p_value(label: Floats, first: Floats, second: Floats) -> float:
    """DeLong's test of equal AUCs. It takes rows as independent, so it rejects too readily."""
    gaps = [
        a - b for a, b in zip(_placements(label, first), _placements(label, second), strict=True)
    ]
    if min(map(len, gaps)) < 2:
        return math.nan
    error = math.sqrt(sum(gap.var(ddof=1) / len(gap) for gap in gaps))
    return float(2 * ndtr(-abs(studentised(float(gaps[0].mean()), error))))


def _resampled(label: Floats, clusters: Codes, resamples: int, seed: int) -> Iterator[Floats]:
    """clusters x resamples: how often each cluster is drawn, in batches that fit in memory.

    The first column is the sample itself, in which each is there once.
    """
    rng, count = np.random.default_rng(seed), int(clusters.max()) + 1
    yield np.ones((count, 1))
    step = max(1, _CELLS_AT_ONCE // max(count, int(label.sum())))
    for done in range(0, resamples, step):
        size = min(step, resamples - done)
        picks = rng.integers(count, size=(size, count)) * size + np.arange(size)[:, None]
        yield np.bincount(picks.ravel(), minlength=count * size).reshape(count, size).astype(float)


class Bootstrap:
    """AUCs of several scores on the same rows, under the same resamples of whole clusters.

    Intervals are widened for the number of clusters that have events, which is often small.
    """

    def __init__(
        self,
        label: Floats,
        scores: Mapping[str, Floats],
        clusters: Codes,
        *,
        resamples: int = 1000,
        seed: int = 0,
    ) -> None:
        count = int(clusters.max()) + 1
        self.units = min(len(np.unique(clusters[label == value])) for value in (0, 1))
        tallies = [_Tally(label, score, clusters, count) for score in scores.values()]
        batches = _resampled(label, clusters, resamples, seed)
        aucs = np.hstack([[tally.aucs(weights) for tally in tallies] for weights in batches])
        self.values = dict(zip(scores, aucs[:, 0].tolist(), strict=True))
        self.draws = dict(zip(scores, aucs[:, ~np.isnan(aucs[0])][:, 1:], strict=True))
        self._widening = math.sqrt(self.units / max(self.units - 1, 1))

    def auc(self, name: str) -> IntervalEstimate:
        """Hesterberg's (2015) expanded percentile interval."""
        if self.units < 2:
            return IntervalEstimate(self.values[name])
        tail = ndtr(-self._widening * stdtrit(self.units - 1, 0.975))
        low, high = np.quantile(self.draws[name], [tail, 1 - tail]).tolist()
        return IntervalEstimate(self.values[name], low, high)

    def difference(self, name: str, other: str) -> IntervalEstimate:
        """`name` less `other`, with a t interval from the paired resamples."""
        value = self.values[name] - self.values[other]
        if self.units < 2:
            return IntervalEstimate(value)
        error = self._widening * float((self.draws[name] - self.draws[other]).std(ddof=1))
        return t_estimate(value, error, self.units - 1)


class _Tally:
    """Rows counted by cluster and by rank among the positives' scores, so no resample sorts."""

    def __init__(self, label: Floats, score: Floats, clusters: Codes, count: int) -> None:
        positive = label == 1
        levels, level = np.unique(score[positive], return_inverse=True)

        def tally(rank: Codes, cluster: Codes) -> sparse.csr_array:
            shape = (len(levels) + 1, count)
            return sparse.csr_array((np.ones(len(rank)), (rank, cluster)), shape=shape)

        self.positives = tally(level, clusters[positive])
        # A negative counts half against the positives it ties with, and fully against higher ones.
        halves = [
            tally(np.searchsorted(levels, score[~positive], side), clusters[~positive])
            for side in ("left", "right")
        ]
        self.negatives = (halves[0] + halves[1]) / 2

    def aucs(self, weights: Floats) -> Floats:
        """One for each column of clusters x resamples weights; NaN where a class is absent."""
        positives = self.positives @ weights
        below = self.negatives @ weights
        np.cumsum(below, axis=0, out=below)
        with np.errstate(invalid="ignore"):
            return np.einsum("ij,ij->j", positives, below) / (positives.sum(axis=0) * below[-1])


def mean_fold_auc(
    label: Floats,
    score: Floats,
    fold: ArrayLike,
    entity: ArrayLike,
    resamples: int = 1000,
    seed: int = 0,
) -> IntervalEstimate:
    """The mean AUC of the folds that have one, with a bias-corrected 95% bootstrap interval.

    Whole entities are resampled. A fold counts as much as it has grown or shrunk in a resample,
    so a fold that is one entity counts as often as that entity is drawn.
    """
    folds, clusters = pd.factorize(pd.Series(fold))[0], pd.factorize(pd.Series(entity))[0]
    count, tallies, shares = int(clusters.max()) + 1, [], []
    for code in range(folds.max() + 1):
        own = folds == code
        if 0 < label[own].sum() < own.sum():
            tallies.append(_Tally(label[own], score[own], clusters[own], count))
            shares.append(np.bincount(clusters[own], minlength=count) / own.sum())
    if not tallies:
        return IntervalEstimate(np.nan)

    def means(weights: Floats) -> Floats:
        aucs = np.stack([tally.aucs(weights) for tally in tallies])
        counts = np.where(np.isnan(aucs), 0, np.stack(shares) @ weights)
        with np.errstate(invalid="ignore"):
            return np.nansum(aucs * counts, axis=0) / counts.sum(axis=0)

    found = np.concatenate([*map(means, _resampled(label, clusters, resamples, seed))])
    value, draws = float(found[0]), found[~np.isnan(found)][1:]
    if len(np.unique(clusters[label == 1])) < 2:
        return IntervalEstimate(value)
    bias = ndtri(np.mean(draws < value) + np.mean(draws == value) / 2)
    low, high = np.quantile(draws, ndtr(2 * bias + ndtri([0.025, 0.975]))).tolist()
    return IntervalEstimate(value, low, high)


def mean_test(values: Floats, label: Floats, entity: ArrayLike) -> dict[str, float]:
    """Welch's `t` and `p_value`, which take rows as independent, and a `clustered_p_value`.

    Missing values are left out. The last figure allows for the rows of an entity being alike.
    """
    present = np.isfinite(values)
    values, label = values[present], label[present]
    cluster, entities = pd.factorize(np.asarray(entity)[present])
    groups = [label == 1, label == 0]
    sizes = np.array([group.sum() for group in groups])
    if sizes.min() < 2 or not any(np.ptp(values[group]) for group in groups):
        return dict.fromkeys(("t", "p_value", "clustered_p_value"), np.nan)
    values = values / np.abs(values).max()  # the tests do not change, and no square overflows
    gap = float(values[groups[0]].mean() - values[groups[1]].mean())
    variances = np.array([values[group].var(ddof=1) for group in groups]) / sizes
    error = float(np.sqrt(variances.sum()))
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()

    before, tranquil = (
        np.bincount(cluster[own], values[own] - values[own].mean(), len(entities)) / own.sum()
        for own in groups
    )
    units, clustered = min(len(np.unique(cluster[group])) for group in groups), np.nan
    if units > 1:
        clustered = float(np.sqrt(units / (units - 1) * np.sum((before - tranquil) ** 2)))
    return {
        "t": gap / error,
        "p_value": t_estimate(gap, error, freedom).p_value,
        "clustered_p_value": t_estimate(gap, clustered, units - 1).p_value,
    }
