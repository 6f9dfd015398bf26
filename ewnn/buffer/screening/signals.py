"""Indicators one at a time, by the signalling approach (Tölö, Laakkonen and Kalatie 2018)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ewnn.buffer.screening.indicators import column_of, complete_rows, events_in
from ewnn.data.labels import Horizon, Status, classify
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.data.standing import latest_cells
from ewnn.evaluation import Scoring
from ewnn.evaluation.classical import clustered_error
from ewnn.evaluation.evaluator import Scoreboard, as_columns
from ewnn.evaluation.jackknife import Clusters, Codes, Jackknife
from ewnn.evaluation.metrics import Confusion, Curve, Preference
from ewnn.validation.ranks import auc, count_below
from ewnn.validation.splitters import has_both_labels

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
            if len(kept) < len(rows):  # the intervals move along with their AUCs
                within = _auc_within_periods(label, score, sample.period[rows])
                exact = {"auc": auc(label, score), "auc_within_period": within}
                for key in line:
                    centre = "auc_within_period" if "within" in key else "auc"
                    line[key] = np.clip(line[key] - figures[centre] + exact[centre], 0, 1)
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


def _auc_within_periods(label: Floats, score: Floats, period: Codes) -> float:
    """The periods' AUCs, each weighted by its pairs of a pre-event and a tranquil row."""
    order, wins, pairs = _in_time(period), 0.0, 0.0
    for own in np.split(order, np.flatnonzero(np.diff(period[order])) + 1):
        labels = label[own]
        if count := labels.sum() * (len(own) - labels.sum()):
            wins, pairs = wins + count * auc(labels, score[own]), pairs + count
    return wins / pairs if pairs else math.nan


def _in_time(period: Codes) -> Rows:
    """The order of the rows by period. Short integers are sorted in linear time."""
    return np.argsort((period - period.min()).astype(np.uint16), kind="stable")


def _direction(label: Floats, values: Floats) -> int:
    return -1 if auc(label, values) < 0.5 else 1


@dataclass(frozen=True, eq=False)
class IndicatorRows:
    """One indicator on the labelled rows where it has a value. High scores warn."""

    sample: Sample
    name: str
    rows: Rows
    label: Floats
    score: Floats
    sign: int  # the feature's, or else learned from these rows

    @classmethod
    def of(cls, sample: Sample, name: str, among: Rows | None = None) -> Self | None:
        """`among` are labelled rows. None where the indicator meets no event, or nothing else."""
        among = np.flatnonzero(sample.labelled) if among is None else among
        if not has_both_labels(sample, rows := complete_rows(sample, among, [name])):
            return None
        label, values = sample.label[rows], column_of(sample, name)[rows]
        sign = sample.feature_set[name].sign or _direction(label, values)
        return cls(sample, name, rows, label, sign * values, sign)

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

    def usefulness(self, preference: Preference, refits: range) -> dict[str, float]:
        """With the best threshold in hindsight, and with each refit's own from its past."""
        threshold = preference.best_threshold(self.curve)
        signal = self._real_time_signals(preference, refits)
        tested = ~np.isnan(signal)
        label, raised = self.label[tested], signal[tested] == 1
        line = {"threshold": self.sign * threshold if math.isfinite(threshold) else math.nan}
        for how, counts in (
            ("in_sample", Confusion.of(self.label, self.score >= threshold)),
            ("real_time", Confusion.of(label, raised)),
        ):
            line[f"usefulness_{how}"] = preference.usefulness(counts)[1]
            line[f"missed_rate_{how}"] = counts.missed_rate
            line[f"false_alarm_rate_{how}"] = counts.false_alarm_rate
        low = high = math.nan
        if 0 < label.sum() < len(label):
            test = Jackknife(label, Clusters.at(self.sample, self.rows[tested]))
            _, low, high, _ = test.interval(test.usefulness(raised, preference))
        line |= {"usefulness_real_time_low": low, "usefulness_real_time_high": high}
        return line | {"n_real_time": len(label)}

    def _real_time_signals(self, preference: Preference, refits: range) -> Floats:
        """1 or 0 for each row; NaN until a refit has had an event in its past."""
        sample, signal = self.sample, np.full(len(self.rows), np.nan)
        order = _in_time(period := sample.period[self.rows])
        period, score, label = period[order], self.score[order], self.label[order]
        declared = sample.feature_set[self.name].sign
        for start in refits:
            ends = [start - sample.horizon.last, start, start + refits.step]
            known, first, stop = np.searchsorted(period, ends)
            if first < stop and 0 < label[:known].sum() < known:
                turn = 1 if declared else _direction(label[:known], score[:known])
                threshold = preference.best_threshold(Curve.of(label[:known], turn * score[:known]))
                signal[order[first:stop]] = turn * score[first:stop] >= threshold
        return signal

    def latest_signals(self, preference: Preference, newest: int) -> pd.DataFrame:
        """Each entity's latest value against the in-sample threshold; empty without a threshold.

        `newest` is the panel's last column with data. `percentile` is the share of tranquil rows
        that warn less.
        """
        panel, threshold = self.sample.panel, preference.best_threshold(self.curve)
        grid = panel.series[self.name]
        entity, column = latest_cells(panel, ~np.isnan(grid) & math.isfinite(threshold), newest)
        score, tranquil = self.sign * grid[entity, column], np.sort(self.score[self.label == 0])
        return panel.keys(entity, column).assign(
            indicator=self.name,
            value=grid[entity, column],
            threshold=self.sign * threshold,
            signal=score >= threshold,
            percentile=np.searchsorted(tranquil, score) / len(tranquil),
        )

    def around_split(self, split: int, tests: AucTests) -> dict[str, Any]:
        """The AUC on the rows whose outcome was known before a period, and on the rest.

        `stable` means significantly above one half in both. It is None where that turns on a part
        whose events are too bunched for a test.
        """
        sample, early = self.sample, self.sample.known[self.rows] < split
        line: dict[str, Any] = {}
        passed, entity_stable = [], True
        for part, inside in (("before", early), ("after", ~early)):
            rows, score = self.rows[inside], self.score[inside]
            value = low = entity_low = auc(sample.label[rows], score)
            if not math.isnan(value):
                low, entity_low = tests.lower_bounds(sample, rows, score)
            line |= {f"auc_{part}": value, f"events_{part}": len(events_in(sample, rows))}
            passed.append(None if math.isnan(low) and not value <= 0.5 else bool(low > 0.5))
            entity_stable &= bool(entity_low > 0.5)
        stable = False if False in passed else None if None in passed else True
        return line | {"stable": stable, "entity_stable": entity_stable}

    def under_other_lists(
        self, samples: Mapping[str, Sample], preference: Preference, refits: range
    ) -> dict[str, float]:
        """The AUC, with this sign, and real-time usefulness in each `relabelled` sample."""
        line = {}
        for name, sample in samples.items():
            if again := IndicatorRows.of(sample, self.name):
                value, worth = again.curve.auc, again.usefulness(preference, refits)
                line[f"auc_{name}"] = value if again.sign == self.sign else 1 - value
                line[f"usefulness_real_time_{name}"] = worth["usefulness_real_time"]
        return line


def by_distance(sample: Sample, signs: Mapping[str, int], distances: Sequence[int]) -> pd.DataFrame:
    """The AUC of rows exactly d periods before an event, against rows further than any d.

    There is a line for each indicator in `signs`.
    """

    def rows_with(status: Status, horizon: Horizon) -> Rows:
        every = classify(sample.panel, horizon, sample.rules)
        return np.flatnonzero(sample.at_rows(every) == status)

    def scores(name: str, rows: Rows) -> Floats:
        return signs[name] * column_of(sample, name)[complete_rows(sample, rows, [name])]

    far = rows_with(Status.TRANQUIL, Horizon(1, max(distances)))
    near = [rows_with(Status.PRE_EVENT, Horizon(distance, distance)) for distance in distances]
    aucs = np.full((len(signs), len(distances)), np.nan)
    for line, name in enumerate(signs):
        tranquil = np.sort(scores(name, far))
        for place, rows in enumerate(near):
            if len(warning := scores(name, rows)) and len(tranquil):
                aucs[line, place] = count_below(tranquil, warning).mean() / len(tranquil)
    table = pd.DataFrame(aucs, columns=[f"auc_{distance}" for distance in distances])
    return table.assign(mean_lead=mean_lead(aucs, distances))


def mean_lead(aucs: Floats, distances: Sequence[int]) -> Floats:
    """The mean distance, each weighted by how far its AUC exceeds one half."""
    weight = np.nan_to_num(aucs - 0.5).clip(min=0)
    total = weight.sum(axis=-1)
    return weight @ np.array(distances) / np.where(total > 0, total, np.nan)


def relabelled(sample: Sample, events: pd.DataFrame, coverage: pd.DataFrame) -> Sample:
    """The same rows under another list of events."""
    panel = sample.rules.counted(sample.panel.with_events(events, coverage))
    status = sample.at_rows(classify(panel, sample.horizon, sample.rules))
    return replace(sample, panel=panel, status=status)
