"""The intervals and tests of `screen`, which allow for dependence within entities and periods.

Figures whose names begin with `entity_` or `delong_` allow for less, as the papers' do.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation import Scoring
from ewnn.evaluation.classical import clustered_error
from ewnn.evaluation.evaluator import Scoreboard
from ewnn.evaluation.jackknife import Clusters, Codes, Jackknife
from ewnn.evaluation.metrics import auc

MAX_TRANQUIL = 20_000  # rows that rank the combinations, and that measure an in-sample AUC's error
_THINNED_RESAMPLES = 200  # at most; drawing thousands of entities is slow


def thinned(label: Floats, seed: int) -> Rows:
    """The places of all pre-event rows, and of at most MAX_TRANQUIL others drawn at random."""
    kept, tranquil = label == 1, np.flatnonzero(label == 0)
    if len(tranquil) > MAX_TRANQUIL:
        tranquil = np.random.default_rng(seed).choice(tranquil, MAX_TRANQUIL, replace=False)
    kept[tranquil] = True
    return np.flatnonzero(kept)


def clusters_at(sample: Sample, rows: Rows) -> Clusters:
    """The entity and the block of time of each row."""
    horizon = (sample.horizon.first, sample.horizon.last)
    return Clusters.of(sample.entity[rows], sample.period[rows], sample.panel.frequency, horizon)


def entities_at(sample: Sample, rows: Rows) -> Codes:
    """The clusters of the papers' tests."""
    return Clusters.at(sample, rows).units


@dataclass(frozen=True)
class AucTests:
    """Makes the AUCs' intervals and tests, under the `evaluation.*` keys and a seed."""

    scoring: Scoring
    seed: int

    def ranking(self, sample: Sample, rows: Rows, scores: Mapping[str, Floats]) -> Scoreboard:
        """On all of the rows."""
        clusters = clusters_at(sample, rows)
        return Scoreboard(sample.label[rows], scores, clusters, self.scoring, self.seed)

    def lines(
        self, sample: Sample, rows: Rows, scores: Mapping[str, Floats]
    ) -> list[dict[str, float]]:
        """Each score's AUCs and intervals, and the tests of its being level with the first.

        The pre-event rows make nearly all of the error, so a large panel's is measured on
        `thinned` rows. The AUCs themselves are those of all rows.
        """
        label, (first, *_) = sample.label[rows], scores
        kept, tests = thinned(label, self.seed), self
        if len(kept) < len(rows):
            resamples = min(self.scoring.resamples, _THINNED_RESAMPLES)
            tests = AucTests(replace(self.scoring, resamples=resamples), self.seed)
        ranking = tests.ranking(sample, rows[kept], {n: score[kept] for n, score in scores.items()})
        lines = []
        for name, score in scores.items():
            line = auc_columns(ranking.scores(name))
            if len(kept) < len(rows):
                within = _auc_within_periods(label, score, sample.period[rows])
                line = _moved(line, auc(label, score), within)
            if name != first:
                line |= p_value_columns(ranking.lead(first, name, np.zeros_like(kept)))
            lines.append(line)
        return lines

    def lower_bounds(self, sample: Sample, rows: Rows, score: Floats) -> tuple[float, float]:
        """Of the AUC's 95% interval, and of the one by entity alone; NaN where there is none."""
        kept = thinned(sample.label[rows], self.seed)
        rows, score = rows[kept], score[kept]
        label, entities = sample.label[rows], entities_at(sample, rows)
        test = Jackknife(label, clusters_at(sample, rows))
        found = test.interval(test.auc(score))
        spread = stdtrit(len(np.unique(entities[label == 1])) - 1, 0.975)
        return found.low, found.value - spread * clustered_error(label, score, entities)


def auc_columns(scores: Mapping[str, Any]) -> dict[str, float]:
    """`Scoreboard.scores` as a line of a table. Bounds are NaN where the events are too bunched."""
    line = {}
    for name in ("auc", "auc_within_period", "entity_auc"):
        if name in scores:
            line[name] = scores[name]
        line[f"{name}_low"], line[f"{name}_high"] = scores[f"{name}_interval"] or [math.nan] * 2
    return line


def p_value_columns(lead: Mapping[str, Any]) -> dict[str, float]:
    """The p-values of `Scoreboard.lead`."""
    names = ("p_value", "entity_p_value", "delong_p_value")
    return {name: math.nan if lead[name] is None else lead[name] for name in names}


def _moved(line: Mapping[str, float], pooled: float, within: float) -> dict[str, float]:
    """A line of `auc_columns` with other AUCs, and its intervals moved along with them."""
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
