"""Indicators one at a time, by the signalling approach (Tölö, Laakkonen and Kalatie 2018)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ewnn.buffer.current import cell_keys
from ewnn.buffer.screening.indicators import column_of
from ewnn.data.sample import Floats, Rows, Sample, latest_cells
from ewnn.evaluation.metrics import Confusion, Curve, Preference, auc
from ewnn.validation import Recursive


@dataclass(frozen=True, eq=False)
class IndicatorRows:
    """One indicator on the labelled rows where it has a value. High scores warn."""

    sample: Sample
    name: str
    rows: Rows
    label: Floats
    score: Floats
    sign: int
    declared: bool  # or else the sign was learned from these rows

    @classmethod
    def of(cls, sample: Sample, name: str, among: Rows | None = None) -> Self | None:
        """None where the indicator meets no event, or nothing else."""
        values = column_of(sample, name)
        usable = sample.labelled & ~np.isnan(values)
        rows = np.flatnonzero(usable) if among is None else among[usable[among]]
        label, values = sample.label[rows], values[rows]
        if not 0 < label.sum() < len(label):
            return None
        declared = sample.feature_set[name].sign
        sign = declared or _direction(label, values)
        return cls(sample, name, rows, label, sign * values, sign, bool(declared))

    @cached_property
    def curve(self) -> Curve:
        """The score's ROC curve."""
        return Curve.of(self.label, self.score)

    @property
    def counts(self) -> dict[str, int]:
        """The rows, the pre-event rows, the entities, the events and the periods they start in."""
        events = self.sample.panel.events.iloc[events_in(self.sample, self.rows)]
        return {
            "n": len(self.rows),
            "positives": int(self.label.sum()),
            "entities": np.count_nonzero(np.bincount(self.sample.entity[self.rows])),
            "events": len(events),
            "event_periods": events["start"].nunique(),
        }


class RefitPeriods(NamedTuple):
    """The periods of one real-time threshold."""

    last_learned: int
    first_tested: int
    last_tested: int


def refits(sample: Sample, scheme: Recursive) -> list[RefitPeriods]:
    """Those of a real-time scheme that have rows on both sides."""
    period = sample.period
    return [
        RefitPeriods(period[train].max(), period[test].min(), period[test].max())
        for _, train, test in scheme.masks(sample)
        if train.any() and test.any()
    ]


def events_in(sample: Sample, rows: Rows) -> Rows:
    """The lines of the panel's events that the rows warn of."""
    episode = sample.episode[rows]
    return np.unique(episode[episode >= 0])


def usefulness(
    indicator: IndicatorRows, preference: Preference, real_time: Sequence[RefitPeriods]
) -> dict[str, float]:
    """With the best threshold in hindsight, and with each refit's own from its past."""
    threshold = preference.best_threshold(indicator.curve)
    in_sample = Confusion.of(indicator.label, indicator.score >= threshold)
    tested = _real_time(indicator, preference, real_time)
    line = {"threshold": indicator.sign * threshold if math.isfinite(threshold) else math.nan}
    for how, counts in (("in_sample", in_sample), ("real_time", tested)):
        line[f"usefulness_{how}"] = preference.usefulness(counts)[1]
        line[f"missed_rate_{how}"] = counts.missed_rate
        line[f"false_alarm_rate_{how}"] = counts.false_alarm_rate
    return line | {"n_real_time": int(tested.tp + tested.fp + tested.tn + tested.fn)}


def _direction(label: Floats, values: Floats) -> int:
    return -1 if auc(label, values) < 0.5 else 1


def _real_time(
    indicator: IndicatorRows, preference: Preference, real_time: Sequence[RefitPeriods]
) -> Confusion:
    """A refit in whose past the indicator meets no event has no threshold, and is not scored."""
    period = indicator.sample.period[indicator.rows]
    order = np.argsort((period - period.min()).astype(np.uint16), kind="stable")
    period, score, label = period[order], indicator.score[order], indicator.label[order]
    labels, signals = [np.empty(0)], [np.empty(0, dtype=bool)]
    for refit in real_time:
        ends = [refit.last_learned, refit.first_tested - 1, refit.last_tested]
        learned, first, stop = np.searchsorted(period, ends, "right")
        if first < stop and 0 < label[:learned].sum() < learned:
            turn = 1 if indicator.declared else _direction(label[:learned], score[:learned])
            threshold = preference.best_threshold(Curve.of(label[:learned], turn * score[:learned]))
            labels.append(label[first:stop])
            signals.append(turn * score[first:stop] >= threshold)
    return Confusion.of(np.concatenate(labels), np.concatenate(signals))


def latest_signals(indicator: IndicatorRows, preference: Preference, newest: int) -> pd.DataFrame:
    """Each entity's latest value against the in-sample threshold; empty without a threshold.

    `newest` is the panel's last column with data. `percentile` is the share of tranquil rows
    that warn less.
    """
    panel, threshold = indicator.sample.panel, preference.best_threshold(indicator.curve)
    grid = panel.series[indicator.name]
    entity, column = latest_cells(panel, ~np.isnan(grid) & math.isfinite(threshold), newest)
    score = indicator.sign * grid[entity, column]
    tranquil = np.sort(indicator.score[indicator.label == 0])
    return cell_keys(panel, entity, column).assign(
        indicator=indicator.name,
        value=grid[entity, column],
        threshold=indicator.sign * threshold,
        signal=score >= threshold,
        percentile=np.searchsorted(tranquil, score) / len(tranquil),
    )
