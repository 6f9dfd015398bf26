"""Predictions, which are all that evaluation knows of a model, and their place around events."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ewnn.evaluation.metrics import Curve
from ewnn.tables.periods import Frequency

COLUMNS = ["entity", "period", "fold", "label", "probability", "threshold", "signal"]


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
