"""The briefing by country: the year's change, red zones, and how past crises were foreseen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewnn.briefing.entities import Changes, changes_over
from ewnn.data.sample import Rows, Sample
from ewnn.data.transforms.basic import Calendar, past_percentile
from ewnn.runs.backtest import Backtest
from ewnn.runs.forecaster import Forecaster, Outlook

MOST = 200  # the riskiest entities that are briefed on; more than there are countries
WARNING_PERCENTILE = 0.8


@dataclass(frozen=True, eq=False)
class PastEvents:
    """What the model and the rules said before each event."""

    events: pd.DataFrame  # entity, name, start, warned, first_warning, and a column for each rule
    false_alarm_rate: float  # the share of tranquil test rows with a signal
    real_time: bool


@dataclass(frozen=True, eq=False)
class CountryBriefing:
    """`now`, `effects` and `rules` have a line for each entity, riskiest first."""

    sample: Sample
    threshold: float
    # entity, name, period, probability, signal, year_before, change, and change_from_gaps: the
    # part of the change that comes from inputs with a value in only one of the two years.
    now: pd.DataFrame
    changes: Changes  # over a year
    effects: pd.DataFrame  # a column for each feature; they add up to the change
    rules: pd.DataFrame  # a column for each rule: 1, 0 or NaN
    percentiles: pd.DataFrame  # entity, name, indicator, percentile, signal
    rule_record: pd.DataFrame | None  # None without a backtest, like the next
    past: PastEvents | None


def country_briefing(
    forecaster: Forecaster, sample: Sample, outlook: Outlook, backtest: Backtest | None = None
) -> CountryBriefing | None:
    """None unless the features come with rules to compare with, as `data.rules` declares."""
    if not sample.feature_set.rules:
        return None
    rows, names = outlook.rows[:MOST], list(sample.feature_set.names)
    year = int(sample.panel.frequency)
    changes = changes_over(year, forecaster.fit, sample, rows, np.arange(len(rows)))
    now = sample.keys(rows).join(outlook.latest[["probability", "signal"]])
    if sample.panel.cohorts is not None:
        now["cohort"] = sample.panel.cohorts[sample.entity[rows]]
    return CountryBriefing(
        sample=sample,
        threshold=forecaster.threshold,
        now=now.assign(
            year_before=changes.before,
            change=now["probability"] - changes.before,
            change_from_gaps=changes.from_gaps,
        ),
        changes=changes,
        effects=pd.DataFrame(changes.effects, columns=names),
        rules=rule_values(sample, rows),
        percentiles=_percentiles(sample, rows),
        rule_record=None if backtest is None else rule_record(sample, backtest.rows),
        past=None if backtest is None else _past_events(sample, backtest),
    )


def rule_values(sample: Sample, rows: Rows) -> pd.DataFrame:
    """rows x rules of 1, 0, or NaN where a rule lacks an input."""
    series = sample.panel.series
    return pd.DataFrame(
        {rule: sample.at_rows(series[rule])[rows] for rule in sample.feature_set.rules}
    )


def rule_record(sample: Sample, rows: Rows) -> pd.DataFrame:
    """For each rule, the share of the scored `rows` in and outside it that an event followed."""
    rows = rows[sample.labelled[rows]]
    label, episode = pd.Series(sample.label[rows]), pd.Series(sample.episode[rows])
    return pd.DataFrame(
        {
            "rule": rule,
            "rows_inside": int((holds > 0).sum()),
            "followed_inside": label[holds > 0].mean(),
            "rows_outside": int((holds <= 0).sum()),
            "followed_outside": label[holds <= 0].mean(),
            "rows_unknown": int(np.isnan(holds).sum()),
            "events_flagged": episode[(holds > 0) & (episode >= 0)].nunique(),
            "events": episode[episode >= 0].nunique(),
        }
        for rule, holds in rule_values(sample, rows).items()
    )


def _percentiles(sample: Sample, rows: Rows) -> pd.DataFrame:
    """Each value's place among all earlier ones, counted from the safe end of its feature."""
    panel, parts = sample.panel, []
    calendar = Calendar(panel.frequency, panel.first)
    for feature in sample.feature_set.features:
        grid = past_percentile(calendar, (feature.sign or 1) * panel.series[feature.name])
        percentile = sample.at_rows(grid)[rows] / 100
        signal = (percentile > WARNING_PERCENTILE) & (feature.sign != 0)
        parts.append(
            sample.keys(rows).assign(indicator=feature.name, percentile=percentile, signal=signal)
        )
    return pd.concat(parts, ignore_index=True)


def _past_events(sample: Sample, backtest: Backtest) -> PastEvents:
    """Every event, newest first, with what its test rows said. Without any, `warned` is missing."""
    panel, table = sample.panel, backtest.predictions.table
    rules = rule_values(sample, backtest.rows)
    rows = table.assign(signalled_in=table["period"].where(table["signal"]))
    episode = sample.episode[backtest.rows]
    record = rows.groupby(episode).agg(
        warned=("signal", "any"),
        first_warning=("signalled_in", "min"),
        highest_probability=("probability", "max"),
    )
    entity = panel.events["entity"].to_numpy()
    events = panel.events[["start"]].assign(entity=panel.entities[entity])
    for column, labels in (("name", panel.names), ("cohort", panel.cohorts)):
        if labels is not None:
            events[column] = labels[entity]
    events["in_test_span"] = events["start"] - sample.horizon.first >= table["period"].min()
    events = events.join(record).join(rules.groupby(episode).max())
    events = events.sort_values("start", ascending=False, kind="stable", ignore_index=True)
    label = panel.frequency.label
    events = events.assign(
        start=events["start"].map(label),
        warned=events["warned"].astype("boolean"),
        first_warning=events["first_warning"].map(lambda at: label(int(at)), na_action="ignore"),
    )
    return PastEvents(
        events=events,
        false_alarm_rate=float(table.loc[table["label"] == 0, "signal"].mean()),
        real_time=all(fold.made_in is not None for fold in backtest.folds),
    )
