"""How sure a measure is, when rows depend on each other within an entity and within a period.

The measure is recomputed without each entity, and without each block of time. The two jackknife
variances are added, less the part that both count. Blocks start in every period in turn, nothing
is drawn at random, and the work grows as n log n. docs/validation.md has the equations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv, expit, logit, stdtr, stdtrit

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.metrics import Preference, quotient
from ewnn.validation.ranks import count_below

Codes = NDArray[np.int64]

FEWEST_CLUSTERS = 4  # with events in fewer entities or blocks of time, there is no interval
_FEW_ENTITIES = 5
_BLOCKS_WANTED = 5
_EXACT_CELLS = 100_000  # clusters x distinct pre-event scores
_ENTITY, _BLOCK, _BOTH = range(3)


class IntervalEstimate(NamedTuple):
    """A value with its 95% interval; for a difference, also the p-value of its being zero."""

    value: float
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan

    @property
    def interval(self) -> list[float] | None:
        """As metrics.json holds it: None where the data cannot say."""
        return None if math.isnan(self.low) else [self.low, self.high]


def studentised(value: float, error: float) -> float:
    """A difference over its standard error, which may be zero."""
    if error > 1e-12:
        return value / error
    return 0.0 if abs(value) < 1e-12 else math.inf


def t_estimate(value: float, error: float, freedom: float) -> IntervalEstimate:
    """Student's interval around a difference, and the test of its being zero."""
    if math.isnan(error):
        return IntervalEstimate(value)
    margin = float(stdtrit(freedom, 0.975)) * error
    p_value = float(2 * stdtr(freedom, -abs(studentised(value, error))))
    return IntervalEstimate(value, value - margin, value + margin, p_value)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's entity and period, as codes from zero, and the length of a block of time."""

    entity: Codes
    period: Codes
    block_length: int
    units: Codes  # entities; or, where those are too few to leave out, their five-year spans

    @classmethod
    def of(
        cls, entity: ArrayLike, period: ArrayLike, per_year: int, horizon: tuple[int, int]
    ) -> Self:
        """`period` holds whole numbers, `per_year` of them to a year.

        One event labels as many consecutive rows as the horizon is wide, and shocks last, so a
        block is that long and at least a year. A short test period gets shorter blocks.
        """
        period = np.asarray(period, dtype=np.int64)
        shortest, longest = sorted((horizon[1] - horizon[0] + 1, int(per_year)))
        length = int(np.clip((np.ptp(period) + 1) // _BLOCKS_WANTED, shortest, longest))
        units = entities = pd.factorize(pd.Series(entity))[0]
        if entities.max() + 1 < _FEW_ENTITIES:
            units = pd.factorize(entities * 10_000 + period // per_year // 5)[0]
        return cls(entities, period - period.min(), length, units)

    @classmethod
    def at(cls, sample: Sample, rows: Rows) -> Self:
        """Those of some of a sample's rows."""
        horizon = (sample.horizon.first, sample.horizon.last)
        return cls.of(sample.entity[rows], sample.period[rows], sample.panel.frequency, horizon)


class Scale(NamedTuple):
    """A rising map to a scale on which a measure's error hardly depends on its level, and back."""

    forth: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    least: float  # the measure lies between this and 1


def _log_odds(events: int) -> Scale:
    """For shares. Half an event is added at each end, which keeps a perfect score finite."""
    return Scale(
        lambda share: logit((events * share + 0.5) / (events + 1)),
        lambda z: ((events + 1) * expit(z) - 0.5) / events,
        0,
    )


def _log_loss(events: int) -> Scale:
    """For relative usefulness, which is one less a ratio of losses. Half a miss is added."""
    top = 1 + 0.5 / events
    return Scale(lambda worth: -np.log(top - worth), lambda z: top - np.exp(-z), -math.inf)


class Replicates(NamedTuple):
    """A measure on all rows, followed by its values without each cluster."""

    values: Floats
    scale: Scale


class TwoWay:
    """Sums of rows without each cluster, and the standard error of what is made of them.

    The clusters that hold an `informative` row give the degrees of freedom.
    """

    def __init__(self, clusters: Clusters, informative: Rows | slice = slice(None)) -> None:
        units, length = clusters.units, clusters.block_length
        self._partitions = [(_ENTITY, units)]
        for shift in range(length):
            block = _dense((clusters.period + shift) // length)
            both = _dense(units * (block.max() + 1) + block)
            self._partitions += [(_BLOCK, block), (_BOTH, both)]
        kinds = np.array([kind for kind, _ in self._partitions])
        counts = np.array([codes.max() + 1 for _, codes in self._partitions])
        self._kind = kinds.repeat(counts)
        self._factor = ((1 - 1 / counts) / np.where(kinds == _ENTITY, 1, length)).repeat(counts)
        # A block that is cut short by the first or the last period counts in proportion.
        periods, blocks = np.arange(clusters.period.max() + 1), 0.0
        telling = np.unique(clusters.period[informative])
        for shift in range(length):
            block = (periods + shift) // length
            blocks += np.isin(block, block[telling]).sum() / length**2
        self.freedom = round(min(len(np.unique(units[informative])), blocks) - 1.0, 9)
        self.too_bunched = self.freedom + 1 < FEWEST_CLUSTERS

    def sums(self, values: NDArray[np.generic]) -> Floats:
        """The sum over all rows, and then without each cluster."""
        values = values.astype(float)
        return values.sum() - np.r_[0, *(np.bincount(c, values) for _, c in self._partitions)]

    def error(self, values: Floats) -> float:
        """The standard error of `values[0]`. It is never below that of either clustering alone."""
        if self.too_bunched:
            return math.nan
        entity, block, both = np.bincount(self._kind, self._factor * (values[1:] - values[0]) ** 2)
        return math.sqrt(np.max([entity + block - both, entity, block]))

    def ratio(self, top: Floats, bottom: Floats) -> IntervalEstimate:
        """Of two `sums` of losses, tested against 1 on the scale of logarithms."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(top / bottom)
            found = t_estimate(logs[0], self.error(logs), self.freedom)
            value, low, high = np.exp(found[:3]).tolist()
        return IntervalEstimate(value, low, high, found.p_value)


class Jackknife(TwoWay):
    """95% intervals and paired tests for measures of the same rows.

    Make the Replicates of a measure with `auc`, `average_precision` or `usefulness`, and pass
    them to `interval` or `difference`. Where `too_bunched`, intervals and p-values are NaN.

    >>> rows = Clusters.of(["a", "b", "a", "b"], [2000, 2000, 2001, 2001], 1, (1, 1))
    >>> test, score = Jackknife(np.array([1, 0, 1, 0]), rows), np.array([2, 1, 4, 3])
    >>> [test.interval(test.auc(score, within=how)).value for how in (False, True)]
    [0.75, 1.0]
    """

    def __init__(self, label: Floats, clusters: Clusters) -> None:
        self._positive, self._period = label == 1, clusters.period
        # An event counts once, at the last of its consecutive pre-event rows.
        cell = (clusters.entity * (clusters.period.max() + 2) + clusters.period)[self._positive]
        last = np.flatnonzero(self._positive)[~np.isin(cell + 1, cell)]
        super().__init__(clusters, last)
        self._events = max(len(last), 1)
        self._positives, self._negatives = self.sums(self._positive), self.sums(~self._positive)

    def auc(self, score: Floats, *, within: bool = False) -> Replicates:
        """With `within`, over the pairs of a pre-event and a tranquil row of the same period.

        Leaving a cluster out takes its rows' pairs off the sums, and counts none of them twice.
        """
        positive = self._positive
        # Whole numbers that order each positive against each negative as the scores do.
        rank = (2 * count_below(np.unique(score[positive]), score)).astype(np.int64)
        strata = self._period if within else np.zeros_like(rank)
        wins, pairs = np.empty((2, len(rank)))
        wins[positive], pairs[positive] = _pairs(strata, rank, positive)
        wins[~positive], pairs[~positive] = _pairs(strata, rank.max() - rank, ~positive)
        if within:  # such a pair lies in one block, and never in one entity
            once = np.r_[0, np.where(self._kind == _BLOCK, 0.5, 1)]
            wins, pairs = (x.sum() / 2 - once * (x.sum() - self.sums(x)) for x in (wins, pairs))
        else:
            inside = [
                np.bincount(codes[positive], _pairs(codes, rank, positive)[0], codes.max() + 1)
                for _, codes in self._partitions
            ]
            wins = self.sums(wins) - wins.sum() / 2 + np.r_[0, *inside]
            pairs = self._positives * self._negatives
        return Replicates(quotient(wins, pairs), _log_odds(self._events))

    def average_precision(self, score: Floats) -> Replicates:
        """The mean precision at the pre-event rows.

        Where clusters are too many to recompute it, each is small, and its effect is linearised.
        """
        positive = self._positive
        levels, tied = np.unique(-score[positive], return_counts=True)
        level, size = np.searchsorted(levels, -score), len(levels) + 1  # where it first signals
        tied, rows = np.r_[tied, 0], np.bincount(level, minlength=size)
        precision = tied.cumsum() / rows.cumsum()
        step = (tied / np.maximum(rows.cumsum() - 1, 1))[::-1]
        effect = -(step * precision[::-1]).cumsum()[::-1][level]
        effect[positive] += (precision + step.cumsum()[::-1])[level[positive]]
        totals = [tied @ precision]
        for kind, codes in self._partitions:
            if (cells := (codes.max() + 1) * size) > _EXACT_CELLS and kind != _BLOCK:
                totals.append(totals[0] - np.bincount(codes, effect))
                continue
            cell = codes * size + level
            hits = tied - np.bincount(cell[positive], minlength=cells).reshape(-1, size)
            signals = (rows - np.bincount(cell, minlength=cells).reshape(-1, size)).cumsum(axis=1)
            totals.append((hits * hits.cumsum(axis=1) / np.maximum(signals, 1)).sum(axis=1))
        values = quotient(np.hstack(totals), self._positives).clip(0, 1)
        return Replicates(values, _log_odds(self._events))

    def usefulness(self, signal: NDArray[np.bool_], preference: Preference) -> Replicates:
        """Relative usefulness."""
        share = quotient(self._positives, self._positives + self._negatives)
        missed, alarm = preference.costs(share)
        hit_rate, false_alarm_rate = self._rates(signal)
        loss = missed * (1 - hit_rate) + alarm * false_alarm_rate
        return Replicates(1 - quotient(loss, np.minimum(missed, alarm)), _log_loss(self._events))

    def interval(self, measure: Replicates) -> IntervalEstimate:
        """It is symmetric on the measure's scale, so it holds only possible values."""
        scaled = measure.scale.forth(measure.values)
        found = t_estimate(scaled[0], self.error(scaled), self.freedom)
        ends = measure.scale.back(np.array([found.low, found.high])).clip(measure.scale.least, 1)
        return IntervalEstimate(float(measure.values[0]), *ends.tolist())

    def difference(self, own: Replicates, other: Replicates) -> IntervalEstimate:
        """`own` less `other`, tested on their scale.

        The interval is the range of the plain difference over the two measures' confidence
        ellipse on that scale, so it holds zero exactly when p is at least 0.05.
        """
        value, scale = float(own.values[0] - other.values[0]), own.scale
        first, second = scale.forth(own.values), scale.forth(other.values)
        gap, middle = first - second, (first + second) / 2
        gap_error, middle_error = self.error(gap), self.error(middle)
        covariance = (self.error(first) ** 2 - self.error(second) ** 2) / 2
        tilt = np.arccos(np.clip(covariance / max(gap_error * middle_error, 1e-24), -1, 1))
        angle, radius = np.linspace(0, 2 * np.pi, 181), stdtrit(self.freedom, 0.975)
        half = (gap[0] + radius * gap_error * np.cos(angle)) / 2
        centre = middle[0] + radius * middle_error * np.cos(angle - tilt)
        gaps = scale.back(centre + half) - scale.back(centre - half)
        p_value = t_estimate(gap[0], gap_error, self.freedom).p_value
        return IntervalEstimate(value, float(gaps.min()), float(gaps.max()), p_value)

    def rule_auc(self, signal: NDArray[np.bool_]) -> IntervalEstimate:
        """The AUC of a yes-or-no rule, which is half of 1 + hit rate - false-alarm rate.

        The two rates' intervals are joined as Newcombe joins those of a difference.
        """
        hit_rates, alarm_rates = self._rates(signal)
        spells = self._negatives[0] * self._events / self._positives[0]
        hits, alarms = self._rate(hit_rates, self._events), self._rate(alarm_rates, spells)
        value = (1 + hits.value - alarms.value) / 2
        below = math.hypot(hits.value - hits.low, alarms.high - alarms.value) / 2
        above = math.hypot(hits.high - hits.value, alarms.value - alarms.low) / 2
        return IntervalEstimate(value, value - below, value + above)

    def _rate(self, values: Floats, most: float) -> IntervalEstimate:
        """Jeffreys' interval for as many independent trials, up to `most`, as have this error.

        As in Korn and Graubard, few degrees of freedom count as fewer trials.
        """
        rate, error = float(values[0]), self.error(values)
        trials = most if error == 0 else np.minimum(most, rate * (1 - rate) / error**2)
        trials *= (stdtrit(max(most, self.freedom), 0.975) / stdtrit(self.freedom, 0.975)) ** 2
        low, high = betaincinv(trials * rate + 0.5, trials * (1 - rate) + 0.5, [0.025, 0.975])
        return IntervalEstimate(rate, min(low, rate), max(high, rate))

    def _rates(self, signal: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        hits, alarms = self.sums(signal & self._positive), self.sums(signal & ~self._positive)
        return quotient(hits, self._positives), quotient(alarms, self._negatives)


def _dense(codes: Codes) -> Codes:
    """The same groups, numbered without gaps."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _pairs(group: Codes, rank: Codes, own: NDArray[np.bool_]) -> tuple[Floats, Codes]:
    """For each `own` row: how many other rows of its group rank below it, and how many it has."""
    size, ranks = group.max() + 1, rank.max() + 1
    others = ~own & (np.bincount(group[own], minlength=size) > 0)[group]
    counts, groups = np.bincount(group[others], minlength=size), group[own]
    below = count_below(np.sort(group[others] * ranks + rank[others]), groups * ranks + rank[own])
    return below - (counts.cumsum() - counts)[groups], counts[groups]
