"""Indicators one at a time, by the signalling approach (Tölö, Laakkonen and Kalatie 2018)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from ewnn.buffer.current import cell_keys
from ewnn.buffer.screening.indicators import column_of
from ewnn.data.labels import Horizon, Status, classify
from ewnn.data.sample import Floats, Rows, Sample, latest_cells
from ewnn.evaluation import Scoring
from ewnn.evaluation.classical import clustered_error
from ewnn.evaluation.evaluator import Scoreboard, as_columns
from ewnn.evaluation.jackknife import Clusters, Codes, IntervalEstimate, Jackknife
from ewnn.evaluation.metrics import Confusion, Curve, Preference, auc
from ewnn.validation import Recursive

MAX_TRANQUIL = 20_000  # rows that rank the combinations, and that measure an in-sample AUC's error
_THINNED_RESAMPLES = 200  # at most; drawing thousands of entities is slow
AUC_COLUMNS = [
    *("auc", "auc_low", "auc_high", "auc_within_period", "auc_within_period_low"),
    *("auc_within_period_high", "entity_auc_low", "entity_auc_high"),
]
P_VALUES = ["p_value", "entity_p_value", "delong_p_value"]


def thinned(label: Floats, seed: int) -> Rows:
    """The places of all pre-event rows, and of at most MAX_TRANQUIL others drawn at random."""
    kept, tranquil = label == 1, np.flatnonzero(label == 0)
    if len(tranquil) > MAX_TRANQUIL:
        tranquil = np.random.default_rng(seed).choice(tranquil, MAX_TRANQUIL, replace=False)
    kept[tranquil] = True
    return np.flatnonzero(kept)


@dataclass(frozen=True)
class AucTests:
    """Makes the AUCs' intervals and tests. Those named `entity_` or `delong_` are the papers'."""

    scoring: Scoring
    seed: int

    def lines(
        self, sample: Sample, rows: Rows, scores: Mapping[str, Floats]
    ) -> list[dict[str, float]]:
        """Each score's AUCs and intervals, and the tests of its being level with the first.

        The pre-event rows make nearly all of the error, so a large panel's is measured on
        `thinned` rows. The AUCs themselves are those of all rows.
        """
        label, (first, *_) = sample.label[rows], scores
        kept, scoring = thinned(label, self.seed), self.scoring
        if len(kept) < len(rows):
            scoring = replace(scoring, resamples=min(scoring.resamples, _THINNED_RESAMPLES))
        some = {name: score[kept] for name, score in scores.items()}
        board = Scoreboard(label[kept], some, Clusters.at(sample, rows[kept]), scoring, self.seed)
        lines = []
        for name, score in scores.items():
            figures = as_columns(board.scores(name))
            line = {key: figures[key] for key in AUC_COLUMNS}
            if len(kept) < len(rows):
                within = _auc_within_periods(label, score, sample.period[rows])
                line = _moved(line, auc(label, score), within)
            if name != first:
                lead = as_columns(board.lead(first, name, np.zeros_like(kept)))
                line |= {key: lead[key] for key in P_VALUES}
            lines.append(line)
        return lines

    def lower_bounds(self, sample: Sample, rows: Rows, score: Floats) -> tuple[float, float]:
        """Of the AUC's 95% interval, and of the one by entity alone; NaN where there is none."""
        kept = thinned(sample.label[rows], self.seed)
        rows, score = rows[kept], score[kept]
        label, clusters = sample.label[rows], Clusters.at(sample, rows)
        test, entities = Jackknife(label, clusters), clusters.units
        found = test.interval(test.auc(score))
        spread = stdtrit(len(np.unique(entities[label == 1])) - 1, 0.975)
        return found.low, found.value - spread * clustered_error(label, score, entities)


def _moved(line: Mapping[str, float], pooled: float, within: float) -> dict[str, float]:
    """A line of AUC_COLUMNS with other AUCs, and its intervals moved along with them."""
    moved = {}
    for name, value in line.items():
        centre, new = ("auc_within_period", within) if "within" in name else ("auc", pooled)
        moved[name] = float(np.clip(value - line[centre] + new, 0, 1))
    return moved | {"auc": pooled, "auc_within_period": within}


def _auc_within_periods(label: Floats, score: Floats, period: Codes) -> float:
    """The periods' AUCs, each weighted by its pairs of a pre-event and a tranquil row."""
    order = np.argsort((period - period.min()).astype(np.uint16), kind="stable")
    wins = pairs = 0.0
    for own in np.split(order, np.flatnonzero(np.diff(period[order])) + 1):
        labels = label[own]
        if count := labels.sum() * (len(own) - labels.sum()):
            wins, pairs = wins + count * auc(labels, score[own]), pairs + count
    return wins / pairs if pairs else math.nan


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
    rows, signal = _real_time(indicator, preference, real_time)
    label = indicator.sample.label[rows]
    tested, found = Confusion.of(label, signal), IntervalEstimate(math.nan)
    if 0 < label.sum() < len(label):
        test = Jackknife(label, Clusters.at(indicator.sample, rows))
        found = test.interval(test.usefulness(signal, preference))
    line = {"threshold": indicator.sign * threshold if math.isfinite(threshold) else math.nan}
    for how, counts in (("in_sample", in_sample), ("real_time", tested)):
        line[f"usefulness_{how}"] = preference.usefulness(counts)[1]
        line[f"missed_rate_{how}"] = counts.missed_rate
        line[f"false_alarm_rate_{how}"] = counts.false_alarm_rate
    line |= {"usefulness_real_time_low": found.low, "usefulness_real_time_high": found.high}
    return line | {"n_real_time": len(rows)}


def _direction(label: Floats, values: Floats) -> int:
    return -1 if auc(label, values) < 0.5 else 1


def _real_time(
    indicator: IndicatorRows, preference: Preference, real_time: Sequence[RefitPeriods]
) -> tuple[Rows, NDArray[np.bool_]]:
    """The rows scored, and their signals. A refit without an event in its past scores none."""
    period = indicator.sample.period[indicator.rows]
    order = np.argsort((period - period.min()).astype(np.uint16), kind="stable")
    period, score, label = period[order], indicator.score[order], indicator.label[order]
    places, signals = [order[:0]], [np.empty(0, dtype=bool)]
    for refit in real_time:
        ends = [refit.last_learned, refit.first_tested - 1, refit.last_tested]
        learned, first, stop = np.searchsorted(period, ends, "right")
        if first < stop and 0 < label[:learned].sum() < learned:
            turn = 1 if indicator.declared else _direction(label[:learned], score[:learned])
            threshold = preference.best_threshold(Curve.of(label[:learned], turn * score[:learned]))
            places.append(order[first:stop])
            signals.append(turn * score[first:stop] >= threshold)
    return indicator.rows[np.concatenate(places)], np.concatenate(signals)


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


def by_distance(sample: Sample, signs: Mapping[str, int], distances: Sequence[int]) -> pd.DataFrame:
    """The AUC of rows exactly d periods before an event, against rows further than any d.

    There is a line for each indicator in `signs`.
    """

    def rows_with(status: Status, horizon: Horizon) -> Rows:
        every = classify(sample.panel, horizon, sample.rules)
        return np.flatnonzero(sample.at_rows(every) == status)

    def scores(name: str, rows: Rows) -> Floats:
        values = column_of(sample, name)[rows]
        return signs[name] * values[~np.isnan(values)]

    far = rows_with(Status.TRANQUIL, Horizon(1, max(distances)))
    near = [rows_with(Status.PRE_EVENT, Horizon(distance, distance)) for distance in distances]
    aucs = np.full((len(signs), len(distances)), np.nan)
    for line, name in enumerate(signs):
        tranquil = scores(name, far)
        for place, rows in enumerate(near):
            if len(warning := scores(name, rows)) and len(tranquil):
                label = np.repeat([1.0, 0.0], [len(warning), len(tranquil)])
                aucs[line, place] = auc(label, np.r_[warning, tranquil])
    table = pd.DataFrame(aucs, columns=[f"auc_{distance}" for distance in distances])
    return table.assign(mean_lead=mean_lead(aucs, distances))


def mean_lead(aucs: Floats, distances: Sequence[int]) -> Floats:
    """The mean distance, each weighted by how far its AUC exceeds one half."""
    weight = np.nan_to_num(aucs - 0.5).clip(min=0)
    total = weight.sum(axis=-1)
    return weight @ np.array(distances) / np.where(total > 0, total, np.nan)


def around_split(indicator: IndicatorRows, split: int, tests: AucTests) -> dict[str, Any]:
    """The AUC on the rows whose outcome was known before a period, and on the rest.

    `stable` means significantly above one half in both. It is None where that turns on a part
    whose events are too bunched for a test.
    """
    sample = indicator.sample
    line: dict[str, Any] = {}
    passed: list[bool | None] = []
    entity_stable = True
    early = sample.known[indicator.rows] < split
    for part, inside in (("before", early), ("after", ~early)):
        rows, score = indicator.rows[inside], indicator.score[inside]
        label, value, low, entity_low = sample.label[rows], math.nan, math.nan, math.nan
        if 0 < label.sum() < len(label):
            value = auc(label, score)
            low, entity_low = tests.lower_bounds(sample, rows, score)
        line |= {f"auc_{part}": value, f"events_{part}": len(events_in(sample, rows))}
        passed.append(None if math.isnan(low) and not value <= 0.5 else bool(low > 0.5))
        entity_stable &= bool(entity_low > 0.5)
    stable = False if False in passed else None if None in passed else True
    return line | {"stable": stable, "entity_stable": entity_stable}


def relabelled(sample: Sample, events: pd.DataFrame, coverage: pd.DataFrame) -> Sample:
    """The same rows under another list of events."""
    panel = sample.rules.counted(sample.panel.with_events(events, coverage))
    status = sample.at_rows(classify(panel, sample.horizon, sample.rules))
    return replace(sample, panel=panel, status=status)


def under_other_lists(
    indicator: IndicatorRows,
    samples: Mapping[str, Sample],
    preference: Preference,
    real_time: Sequence[RefitPeriods],
) -> dict[str, float]:
    """The AUC, with the indicator's own sign, and real-time usefulness in each `relabelled` one."""
    line = {}
    for name, sample in samples.items():
        if again := IndicatorRows.of(sample, indicator.name):
            value, worth = again.curve.auc, usefulness(again, preference, real_time)
            line[f"auc_{name}"] = value if again.sign == indicator.sign else 1 - value
            line[f"usefulness_real_time_{name}"] = worth["usefulness_real_time"]
    return line
