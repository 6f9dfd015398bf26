"""The briefing by country: the year's change, red zones, and how past crises were foreseen."""

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.data.sample import Rows, Sample
from ewnn.data.transforms.basic import Calendar, past_percentile
from ewnn.runs.run import TrainedRun

MOST = 200  # the riskiest entities that are briefed on; more than there are countries
WARNING_PERCENTILE = 0.8


def year_table(brief: Briefing) -> pd.DataFrame:
    """The content of changes.csv: each entity's change, each feature's part in it, and the rules.

    `change_from_gaps` is the part that comes from inputs with a value in only one of the years.
    """
    sample, (before, values_before, effects) = brief.sample, brief.yearly_changes
    table = brief.latest.filter(["entity", "period", "name", "probability", "signal"])
    if sample.panel.cohorts is not None:
        table["cohort"] = sample.panel.cohorts[sample.entity[brief.rows]]
    gaps = (effects * (np.isnan(brief.values) != np.isnan(values_before))).sum(axis=1)
    change = table["probability"] - before
    table = table.assign(year_before=before, change=change, change_from_gaps=gaps)
    parts = pd.DataFrame(effects, columns=[f"by_{name}" for name in brief.features.names])
    return table.join(parts).join(rule_values(sample, brief.rows)).head(MOST)


def rule_values(sample: Sample, rows: Rows) -> pd.DataFrame:
    """rows x rules of 1, 0, or NaN where a rule lacks an input."""
    series, rules = sample.panel.series, sample.feature_set.rules
    return pd.DataFrame({rule: sample.at_rows(series[rule])[rows] for rule in rules})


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
            "title": sample.feature_set[str(rule)].title,
        }
        for rule, holds in rule_values(sample, rows).items()
    )


def percentiles(sample: Sample, rows: Rows) -> pd.DataFrame:
    """Each value's place among all earlier ones, counted from the safe end of its feature."""
    panel, keys, parts = sample.panel, sample.keys(rows), []
    calendar = Calendar(panel.frequency, panel.first)
    for feature in sample.feature_set.features:
        grid = past_percentile(calendar, (feature.sign or 1) * panel.series[feature.name])
        percentile = sample.at_rows(grid)[rows] / 100
        signal = (percentile > WARNING_PERCENTILE) & (feature.sign != 0)
        parts.append(keys.assign(indicator=feature.name, percentile=percentile, signal=signal))
    return pd.concat(parts, ignore_index=True)


def past_events(run: TrainedRun) -> pd.DataFrame:
    """Every event, newest first, with what the model and the rules said in its test rows."""
    sample, panel, table = run.sample, run.sample.panel, run.backtest.predictions.table
    episode, entity = sample.episode[run.backtest.rows], panel.events["entity"].to_numpy()
    rows = table.assign(signalled_in=table["period"].where(table["signal"]))
    said = rows.groupby(episode).agg(
        warned=("signal", "any"),
        first_warning=("signalled_in", "min"),
        highest_probability=("probability", "max"),
    )
    events = panel.events[["start"]].assign(entity=panel.entities[entity])
    for column, labels in (("name", panel.names), ("cohort", panel.cohorts)):
        if labels is not None:
            events[column] = labels[entity]
    events["in_test_span"] = events["start"] - sample.horizon.first >= table["period"].min()
    events = events.join(said).join(rule_values(sample, run.backtest.rows).groupby(episode).max())
    events = events.sort_values("start", ascending=False, kind="stable", ignore_index=True)
    return events.astype({"warned": "boolean"})  # missing where an event has no test row
