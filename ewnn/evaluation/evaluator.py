"""Predictions, which are all that evaluation knows of a model, to measures and a verdict."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Floats
from ewnn.evaluation import metrics as measures
from ewnn.evaluation.classical import Bootstrap, clustered_error, delong_p_value, mean_fold_auc
from ewnn.evaluation.eras import eras_of
from ewnn.evaluation.jackknife import Clusters, Codes, Jackknife, Replicates
from ewnn.evaluation.metrics import ALESSI_DETKEN, SARLIN, Confusion, Curve, Preference, Scoring
from ewnn.evaluation.verdict import baseline_title, verdict
from ewnn.tables.periods import Frequency
from ewnn.validation.ranks import auc

COLUMNS = ["entity", "period", "fold", "label", "probability", "threshold", "signal"]
MODEL = ""  # the model's key among the baselines' names

_ALIKE = 0.9999  # a correlation of ranks; clipping an indicator's tails takes it just below 1
_GRID = {
    SARLIN: (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99),
    ALESSI_DETKEN: (0.3, 0.4, 0.5, 0.6, 0.7),
}
_IN_METRICS = (
    *("loss", "preference", "threshold", "absolute", "relative"),
    *("weighted_absolute", "weighted_relative"),
)


@dataclass(frozen=True, eq=False)
class Predictions:
    """`table` has COLUMNS, with periods as whole numbers.

    It may also have name, country, cohort, and weight: the row's share of its period's total size.
    """

    table: pd.DataFrame
    frequency: Frequency
    events: pd.DataFrame  # entity, start, end
    horizon: tuple[int, int]
    # By fold: the curve, from its training rows, that sets its threshold.
    tuning: Mapping[str, Curve] = field(default_factory=dict)
    baselines: pd.DataFrame = field(default_factory=pd.DataFrame)  # a score each, row for row
    # 1 or 0, row for row, for each baseline that has thresholds
    baseline_signals: pd.DataFrame = field(default_factory=pd.DataFrame)
    baseline_titles: Mapping[str, str] = field(default_factory=dict)
    training_auc: Mapping[str, float] = field(default_factory=dict)  # by fold, where asked for

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The rows that have a label."""
        return self.table[self.table["label"].notna()]

    def to_frame(self) -> pd.DataFrame:
        """The table as users see it."""
        return self.table.filter([*COLUMNS, "name"]).assign(
            period=self.frequency.labels(self.table["period"]),
            label=self.table["label"].astype("Int8"),
            signal=self.table["signal"].astype(np.int8),
        )

    def files(self) -> dict[str, pd.DataFrame]:
        """What the model and the baselines said of each test row, by the name of its file."""
        predictions = self.to_frame()
        keys = predictions[["entity", "period"]]
        scores, signals = keys.join(self.baselines), keys.join(self.baseline_signals)
        return {"predictions": predictions, "baselines": scores, "baseline_signals": signals}


def around_events(predictions: Predictions, before: int, after: int) -> pd.DataFrame:
    """A line per event and predicted row near it: event, row, and distance from its start."""
    table, events = predictions.table, predictions.events
    near = events[["entity", "start"]].assign(event=np.arange(len(events)))
    near = near.merge(pd.Series(range(-before, after + 1), name="distance"), how="cross")
    near["period"] = near["start"] + near["distance"]
    rows = table[["entity", "period"]].assign(row=np.arange(len(table)))
    rows = rows[rows["entity"].isin(events["entity"])]
    return near.astype({"entity": rows["entity"].dtype}).merge(rows)[["event", "row", "distance"]]


def event_record(predictions: Predictions) -> pd.DataFrame:
    """Each event that has a scored warning row: was it signalled, and how many periods ahead?"""
    first, last = predictions.horizon
    near = around_events(predictions, last, -first)
    rows = predictions.table.iloc[near["row"]].reset_index(drop=True)
    rows = rows.assign(event=near["event"], lead=(-near["distance"]).where(rows["signal"]))
    groups = rows[rows["label"] == 1].groupby("event")
    record = groups[[name for name in ("entity", "name", "cohort") if name in rows]].first()
    start = predictions.events["start"].to_numpy()[record.index]
    return record.assign(
        start=predictions.frequency.labels(start),
        caught=groups["signal"].any(),
        lead=groups["lead"].max(),
        highest_probability=groups["probability"].max(),
        pre_event_rows=groups.size(),
    ).reset_index(drop=True)


def caught_by_chance(rows: pd.DataFrame, pre_event_rows: pd.Series) -> float:
    """How many events the signals of scored `rows` would precede if events fell at random.

    An event with k pre-event rows is caught as often as k consecutive periods of one entity hold
    a signal. That keeps both the frequency of signals and their tendency to come in spells.
    """
    entity, period = pd.factorize(rows["entity"])[0], rows["period"].to_numpy()
    cell = entity * 2 * (np.ptp(period) + 1) + period
    order = np.argsort(cell, kind="stable")
    cell, signals = cell[order], np.r_[0, rows["signal"].to_numpy()[order].cumsum()]
    expected = 0.0
    for k, events in zip(*np.unique(pre_event_rows, return_counts=True), strict=True):
        consecutive = cell[k - 1 :] - cell[: len(cell) - k + 1] == k - 1
        signalled = signals[k:] > signals[:-k]
        expected += events * signalled[consecutive if consecutive.any() else ...].mean()
    return float(expected)


def path_span(predictions: Predictions) -> tuple[int, int]:
    """Periods before and after an event that a path shows."""
    year = int(predictions.frequency)
    return max(5 * year, predictions.horizon[1] + year), 2 * year


def path_around_events(predictions: Predictions, values: pd.DataFrame) -> pd.DataFrame:
    """The mean of each column of `values` (row for row with the table) by distance to an event."""
    near = around_events(predictions, *path_span(predictions))
    near = near[values.notna().all(axis=1).to_numpy()[near["row"]]]
    groups = values.iloc[near["row"]].groupby(near["distance"].to_numpy())
    path = groups.mean()
    path.insert(0, "events", groups.size(), allow_duplicates=True)
    return path.rename_axis("distance").reset_index(allow_duplicates=True)


class Signals(NamedTuple):
    """Where a score signals, and the preference by which that is judged."""

    raised: NDArray[np.bool_]
    preference: Preference


class Scoreboard:
    """Several scores of the same rows, as metrics.json has them. A new measure is added here.

    `train`, `compare` and `screen` all use it. The figures that begin with `entity_`, `auc_se` and
    DeLong's are for comparison with papers.
    """

    def __init__(
        self,
        label: Floats,
        scores: Mapping[str, Floats],
        clusters: Clusters,
        scoring: Scoring,
        seed: int,
        signals: Mapping[str, Signals] | None = None,
        weight: Floats | None = None,  # each row's size, for usefulness by size
    ) -> None:
        self._label, self._scores, self._signals = label, scores, signals or {}
        self._units, self._weight, self._partial_auc = clusters.units, weight, scoring.partial_auc
        self.curves = {name: Curve.of(label, score) for name, score in scores.items()}
        self._by_entity = Bootstrap(
            label, scores, clusters.units, resamples=scoring.resamples, seed=seed
        )
        self._two_way = test = Jackknife(label, clusters)
        self._measures: dict[str, dict[str, Replicates]] = {}
        for name, score in scores.items():
            self._measures[name] = {
                "auc": test.auc(score),
                "auc_within_period": test.auc(score, within=True),
                "average_precision": test.average_precision(score),
            }
            if name in self._signals:
                self._measures[name]["usefulness"] = test.usefulness(*self._signals[name])

    def scores(self, name: str) -> dict[str, Any]:
        """One score's own figures."""
        score, figures = self._scores[name], dict[str, Any]()
        at_an_end = (score == score.min()) | (score == score.max())  # as a yes-or-no rule's are
        for measure, replicates in self._measures[name].items():
            found = self._two_way.interval(replicates)
            if measure == "auc" and len(self.curves[name].hits) == 3 and at_an_end.all():
                found = self._two_way.rule_auc(score == score.max())
            figures |= {measure: found.value, f"{measure}_interval": found.interval}
        if name in self._signals:
            raised, preference = self._signals[name]
            worth = _worth(preference, self._label, raised, self._weight)
            figures["usefulness"] = {preference.symbol: preference.weight} | worth
        return figures | {
            "partial_auc": self.curves[name].partial_auc(self._partial_auc),
            "auc_se": clustered_error(self._label, score, self._units),
            "entity_auc_interval": self._by_entity.auc(name).interval,
        }

    def lead(self, name: str, other: str, fold: Codes) -> dict[str, Any]:
        """The lead of `name`, which was fitted anew for each `fold` of rows, over `other`."""
        prefixes = {"auc": "", "auc_within_period": "within_period_"}
        judged = {own.preference for key, own in self._signals.items() if key in (name, other)}
        figures: dict[str, Any] = {}
        for measure, replicates in self._measures[name].items():
            if measure in self._measures[other] and (measure != "usefulness" or len(judged) == 1):
                found = self._two_way.difference(replicates, self._measures[other][measure])
                prefix = prefixes.get(measure, f"{measure}_")
                figures[f"{prefix}difference"] = found.value
                figures[f"{prefix}difference_interval"] = found.interval
                figures[f"{prefix}p_value"] = None if math.isnan(found.p_value) else found.p_value
        own, theirs = self._scores[name], self._scores[other]
        by_entity = self._by_entity.difference(name, other)
        return figures | {
            "entity_difference_interval": by_entity.interval,
            "entity_p_value": by_entity.p_value,
            "delong_p_value": delong_p_value(self._label, own, theirs),
            "is_the_model": bool(np.allclose(own, theirs, rtol=0, atol=1e-9)),
            "ranks_alike": rank_alike(own, theirs, fold),
        }


def as_columns(figures: Mapping[str, Any]) -> dict[str, Any]:
    """A Scoreboard's figures as a line of a table: `x_interval` becomes `x_low` and `x_high`."""
    line = dict(figures)
    if worth := line.pop("usefulness", None):
        line |= {"mu": worth.get("mu"), "relative_usefulness": worth["relative"]}
        line["relative_usefulness_interval"] = line.pop("usefulness_interval")
    for key in [key for key in line if key.endswith("_interval")]:
        stem = key.removesuffix("interval")
        line[f"{stem}low"], line[f"{stem}high"] = line.pop(key) or (math.nan, math.nan)
    return {key: math.nan if value is None else value for key, value in line.items()}


def rank_alike(first: Floats, second: Floats, fold: Codes) -> bool:
    """Whether two scores put the rows of every fold in the same order.

    >>> rank_alike(np.array([1, 2, 3, 4]), np.array([7, 9, 0, 5]), np.array([0, 0, 1, 1]))
    True
    """
    ordered = False
    for code in np.unique(fold):
        own = fold == code
        ranks = np.stack([pd.Series(score[own]).rank() for score in (first, second)])
        varies = np.ptp(ranks, axis=1) > 0
        if varies.any() and not (varies.all() and np.corrcoef(ranks)[0, 1] > _ALIKE):
            return False
        ordered |= bool(varies.any())
    return ordered


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's past performance: the figures of metrics.json, and the tables behind the report."""

    metrics: Mapping[str, Any]
    curves: Mapping[str, Curve]
    preferences: pd.DataFrame
    events: pd.DataFrame
    path: pd.DataFrame
    tranquil_probability: float  # the mean, to read `path` against
    reliability: pd.DataFrame
    folds: pd.DataFrame | None = None  # with `evaluation.by_fold`


def evaluate(predictions: Predictions, scoring: Scoring | None = None, seed: int = 0) -> Evaluation:
    """Score the rows that have a label, beside the baselines.

    The seed drives only the secondary intervals, which resample entities.
    """
    scoring, rows = scoring or Scoring(), predictions.scored
    label, probability = rows["label"].to_numpy(), rows["probability"].to_numpy()
    signal = rows["signal"].to_numpy()
    figures, curves, events = performance(predictions, scoring, scoring.sarlin, seed)
    counts = Confusion.of(label, signal)
    theta = Preference(scoring.theta or 0.5, ALESSI_DETKEN)
    preferences = _preference_table(predictions, scoring)
    metrics = figures | {
        "brier": measures.brier(label, probability),
        "confusion": asdict(counts),
        **counts.rates,
        "alessi_detken": {"theta": theta.weight} | _worth(theta, label, signal, rows.get("weight")),
        "preferences": preferences.filter(_IN_METRICS).to_dict("records"),
    }
    eras = eras_of(rows["period"].to_numpy(), scoring.eras, predictions.frequency)
    for key, parts in (("cohorts", _cohorts(rows)), ("eras", eras)):
        if apart := _apart(predictions, parts, scoring, seed):
            metrics[key] = apart
    if scoring.by_fold:
        mean = mean_fold_auc(
            label, probability, rows["fold"], rows["entity"], scoring.resamples, seed
        )
        metrics |= {"mean_fold_auc": mean.value, "mean_fold_auc_interval": mean.interval}
        metrics["mean_training_auc"] = float(pd.Series(predictions.training_auc).mean())
    return Evaluation(
        metrics=metrics,
        curves=curves,
        preferences=preferences,
        events=events,
        path=path_around_events(predictions, predictions.table[["probability", "signal"]]),
        tranquil_probability=float(probability[label == 0].mean()),
        reliability=measures.reliability(label, probability),
        folds=_fold_table(predictions) if scoring.by_fold else None,
    )


def performance(
    predictions: Predictions, scoring: Scoring, preference: Preference, seed: int
) -> tuple[dict[str, Any], Mapping[str, Curve], pd.DataFrame]:
    """The scores and verdict of a model beside its baselines, their curves, and the events."""
    rows, frequency, events = predictions.scored, predictions.frequency, event_record(predictions)
    label, fold = rows["label"].to_numpy(), pd.factorize(rows["fold"])[0]
    scores = {MODEL: rows["probability"].to_numpy()} | {
        str(name): column.loc[rows.index].to_numpy()
        for name, column in predictions.baselines.items()
    }
    clusters = Clusters.of(rows["entity"], rows["period"], int(frequency), predictions.horizon)
    signals = {
        str(name): Signals(column.loc[rows.index].to_numpy() > 0, preference)
        for name, column in [(MODEL, rows["signal"]), *predictions.baseline_signals.items()]
    }
    board = Scoreboard(label, scores, clusters, scoring, seed, signals, rows.get("weight"))
    figures = {
        "n": len(rows),
        "positives": int(label.sum()),
        "event_periods": int(events["start"].nunique()),
        **board.scores(MODEL),
        "events": {
            "count": len(events),
            "caught": int(events["caught"].sum()),
            "caught_by_chance": caught_by_chance(rows, events["pre_event_rows"]),
            "mean_lead": float(events["lead"].mean()),
        },
        "baselines": {
            name: {"title": predictions.baseline_titles.get(name) or baseline_title(name)}
            | board.scores(name)
            | board.lead(MODEL, name, fold)
            for name in predictions.baselines
        },
    }
    return figures | {"verdict": verdict(figures, frequency.unit)}, board.curves, events


def _cohorts(rows: pd.DataFrame) -> dict[str, NDArray[np.bool_]]:
    """The rows of each group of entities, if there are several."""
    names = rows["cohort"].dropna().unique() if "cohort" in rows else ()
    return {str(name): (rows["cohort"] == name).to_numpy() for name in names if len(names) > 1}


def _apart(
    predictions: Predictions, parts: Mapping[str, NDArray[np.bool_]], scoring: Scoring, seed: int
) -> dict[str, dict[str, Any]]:
    """The performance on each part of the scored rows that has both kinds of row."""
    found = {}
    for name, chosen in parts.items():
        if (own := predictions.scored[chosen])["label"].nunique() == 2:
            part = replace(predictions, table=own)
            figures, *_ = performance(part, scoring, scoring.sarlin, seed)
            brier = measures.brier(own["label"].to_numpy(), own["probability"].to_numpy())
            found[name] = figures | {"brier": brier, "verdict": f"{name}: {figures['verdict']}"}
    return found


def _worth(
    preference: Preference, label: Floats, signal: NDArray[np.bool_], weight: Floats | None
) -> dict[str, Any]:
    counts = Confusion.of(label, signal)
    worth = dict(zip(("absolute", "relative"), preference.usefulness(counts), strict=True))
    if weight is not None:
        by_size = preference.usefulness(Confusion.of(label, signal, weight), counts.share)
        worth["weighted_absolute"], worth["weighted_relative"] = by_size
    return worth


def _preference_table(predictions: Predictions, scoring: Scoring) -> pd.DataFrame:
    """A line per preference, each with thresholds of its own from the training rows."""
    rows = predictions.scored
    fold, names = pd.factorize(rows["fold"])
    label, probability = rows["label"].to_numpy(), rows["probability"].to_numpy()
    lines = []
    for loss, weights in _GRID.items():
        own = [p.weight for p in (scoring.sarlin, scoring.preference) if p.loss == loss]
        for weight in sorted({*weights, *own}):
            preference = Preference(weight, loss)
            by_fold = [scoring.threshold_from(predictions.tuning[n], preference) for n in names]
            signal = probability >= np.array(by_fold)[fold]
            counts = Confusion.of(label, signal)
            lines.append(
                {"loss": loss, "preference": weight, "cost_ratio": weight / (1 - weight)}
                | {"threshold": float(np.median(by_fold))}
                | asdict(counts)
                | counts.rates
                | _worth(preference, label, signal, rows.get("weight"))
            )
    return pd.DataFrame(lines)


def _fold_table(predictions: Predictions) -> pd.DataFrame:
    """A line per fold. It has no test AUC unless it has both kinds of row."""
    return pd.DataFrame(
        {
            "fold": name,
            "n": len(rows),
            "positives": int(rows["label"].sum()),
            "auc": auc(rows["label"].to_numpy(), rows["probability"].to_numpy()),
            "training_auc": predictions.training_auc.get(str(name), np.nan),
            "threshold": rows["threshold"].iloc[0],
        }
        for name, rows in predictions.scored.groupby("fold", sort=False)
    )
