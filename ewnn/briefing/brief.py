"""What a run or a forecast has to tell of its entities, worked out once for all its pages."""

from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.labels import Horizon
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.data.transforms.basic import Calendar, past_percentile
from ewnn.report.formats import counted, plural
from ewnn.runs.outlook import Outlook
from ewnn.runs.run import RECENT_YEARS, ScoredData, TrainedRun
from ewnn.tables.periods import Frequency

_PUBLICATION_MONTHS = 6
MOST = 200  # the riskiest entities that are briefed on; more than there are countries
WARNING_PERCENTILE = 0.8
_FEWEST_PEERS = 20  # in a size class


class Changes(NamedTuple):
    """A line for each of the outlook's. Past figures are missing where there is no earlier row."""

    before: Floats  # the probability then, by the same fit
    values_before: Floats  # lines x features, like the next
    effects: Floats  # they add up to the change, with the economy's part


class Briefing(Outlook):
    """The outlook of a run or of a forecast, with its changes and its history."""

    def __init__(self, result: TrainedRun | ScoredData) -> None:
        super().__init__(result.forecaster, result.sample)
        self.result, self.run = result, result if isinstance(result, TrainedRun) else None
        self.frequency, self.newest = self.forecaster.frequency, self.sample.standing.date
        self.departed = self.sample.standing.departed
        windows = self.sample.windows(self.rows, self.forecaster.lags)
        self.values, self.lacking = windows[:, -1], np.isnan(windows).any(axis=1).sum(axis=1)

    @cached_property
    def peers(self) -> pd.Series:
        """By line, the group that it is compared within: by `data.peers`, or else a size class."""
        panel, everyone = self.sample.panel, f"All {plural(self.noun)}"
        if panel.peers is not None:
            groups = pd.Series(panel.peers[self.sample.entity[self.rows]], dtype=object)
            return groups.fillna("").astype(str).replace("", f"{plural(self.noun)} in no group")
        if "weight" not in self.latest or self.noun == "country":
            return pd.Series(everyone, self.latest.index)
        return size_classes(self.latest["weight"], panel.source.weight_in_dollars, everyone)

    @cached_property
    def places(self) -> Floats:
        """lines x features: the share of its peers with a lower value; ties count half."""
        groups = pd.DataFrame(self.values).groupby(self.peers)
        return ((groups.rank() - 1) / (groups.transform("count") - 1)).to_numpy()

    @cached_property
    def changes(self) -> Changes:
        """Since the period before."""
        return self._changes_over(1)

    @cached_property
    def yearly_changes(self) -> Changes:
        """Since a year before."""
        return self.changes if self.frequency == 1 else self._changes_over(int(self.frequency))

    def economy_in(self, changes: Changes) -> Floats | None:
        """By line, the part of a change that comes from the economy, if the fit knows one."""
        if self.forecaster.fit.economy is None:
            return None
        return self._now - changes.before - changes.effects.sum(axis=1)

    @cached_property
    def _now(self) -> Floats:
        return self.predicted(self.rows)

    def _changes_over(self, periods: int) -> Changes:
        earlier = self.earlier(self.rows, periods)
        known, windows_before = earlier >= 0, self.sample.windows(earlier)
        before, effects = self.predicted(earlier), np.full(self.values.shape, np.nan)
        parts = self.effects(np.flatnonzero(known), earlier[known])
        effects[known] = parts[:, : len(self.features.names)]  # without the economy's
        return Changes(before, np.where(known[:, None], windows_before[:, -1], np.nan), effects)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The past as the final fit sees it. In a run, only the head's goes back to the tests."""
        sample, threshold = self.sample, self.forecaster.threshold
        if self.run:
            since = np.full(len(sample.panel.entities), sample.period.max() + 1)
            since[sample.entity[self.rows]] = recent = self.newest - RECENT_YEARS * self.frequency
            tested = sample.period[self.run.backtest.rows].min()
            since[sample.entity[self.rows[self.listed]]] = min(recent, tested)
            rows = np.flatnonzero(sample.period >= since[sample.entity])
            probability = self.forecaster.fit.predict_rows(sample, rows)
        else:
            rows, probability = np.arange(len(sample)), self.result.predictions["probability"]
        table = sample.keys(rows).assign(period=sample.period[rows], probability=probability)
        return table.assign(threshold=threshold, signal=probability >= threshold)

    @property
    def hindsight(self) -> str:
        """What must stand beside the final fit's figures for past periods."""
        return (
            "The final fit scores all periods. It knows the events up to "
            f"{self.frequency.label(self.forecaster.informed_to)}, so before then it is optimistic."
        )


def size_classes(sizes: pd.Series, dollars: float | None, everyone: str) -> pd.Series:
    """Classes between powers of ten, each joined to the next until it has enough entities.

    >>> sizes = pd.Series([5e4] * 30 + [5e5] * 5 + [5e6] * 25 + [5e8])
    >>> size_classes(sizes, 1000, "All").value_counts().to_dict()
    {'Assets of $100 million or more': 31, 'Assets under $100 million': 30}
    """
    sizes, bounds = sizes * (dollars or 1), [0.0]
    for bound in 10.0 ** np.arange(-6, 19):
        below, above = sizes.between(bounds[-1], bound, "left").sum(), (sizes >= bound).sum()
        if min(below, above) >= _FEWEST_PEERS:
            bounds.append(bound)
    if not (bounds := bounds[1:]):
        return pd.Series(everyone, sizes.index)
    what, written = "Assets" if dollars else "Size", [_round_size(own, dollars) for own in bounds]
    between = (f"{what} of {low} to {high}" for low, high in pairwise(written))
    names = [f"{what} under {written[0]}", *between, f"{what} of {written[-1]} or more"]
    return pd.Series(np.array(names)[np.searchsorted(bounds, sizes, "right")], sizes.index)


def _round_size(size: float, dollars: float | None) -> str:
    units = {1e12: " trillion", 1e9: " billion", 1e6: " million"}
    unit = next((unit for unit in units if size >= unit), 1)
    return f"{'$' if dollars else ''}{size / unit:,g}{units.get(unit, '')}"


def warnings_of(result: TrainedRun | ScoredData) -> list[str]:
    """Its own, and where the figures are old, or older than events that the fit learned from."""
    forecaster, source, warnings = result.forecaster, result.sample.panel.source, result.warnings
    label, newest = forecaster.frequency.label, result.sample.standing.date
    lag = forecaster.feature_set.lag
    if age := age_warning(newest, forecaster.frequency, forecaster.horizon, lag):
        if (forecaster.target.name, source.noun) == ("event", "country") and source.name != "world":
            age += " For today's outlook, run: ewnn train data=world"
        warnings = [*warnings, age]
    if newest >= forecaster.informed_to:
        return warnings
    return [
        *warnings,
        f"The fit knows the outcomes up to {label(forecaster.informed_to)}, so this outlook is "
        f"optimistic: it could not have been made in {label(newest)}.",
    ]


def has_passed(period: int, frequency: Frequency, today: date | None = None) -> bool:
    """Whether the period has ended. Numbered periods have no place in the calendar."""
    today = today or date.today()
    current = (12 * today.year + today.month - 1) // (12 // frequency)
    return frequency.adjective != "numbered" and period < current


def age_warning(
    newest: int, frequency: Frequency, horizon: Horizon, lag: int = 0, today: date | None = None
) -> str | None:
    """A plain word if newer figures are long due, or if the whole horizon has passed.

    `newest` is the period of the newest row, whose figures are `lag` periods older.

    >>> print(age_warning(2016, Frequency.ANNUAL, Horizon(3, 3), today=date(2026, 3, 1)))
    These figures are old: they end in 2016, about 9 years ago. The time that they look ahead to \
ended in 2019, so they say nothing about today.
    >>> age_warning(2025, Frequency.ANNUAL, Horizon(1, 3), today=date(2026, 12, 1)) is None
    True
    """
    if frequency.adjective == "numbered":
        return None
    today, length = today or date.today(), 12 // frequency
    months = 12 * today.year + today.month - 1 - length * (newest - lag + 1)  # since they end
    passed = has_passed(newest + horizon.last, frequency, today)
    if not passed and months < length + max(_PUBLICATION_MONTHS, length * lag):
        return None
    age = f"about {round(months / 12)} years" if months >= 24 else counted(months, "month")
    warning = f"These figures are old: they end in {frequency.label(newest - lag)}, {age} ago."
    if not passed:
        return f"{warning} They know nothing of what has happened since."
    return (
        f"{warning} The time that they look ahead to ended in "
        f"{frequency.label(newest + horizon.last)}, so they say nothing about today."
    )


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
    if (economy := brief.economy_in(brief.yearly_changes)) is not None:
        parts["by_economy"] = economy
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
