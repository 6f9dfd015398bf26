"""A final fit with all that it needs to score new data, and what it says of the newest rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.features import FeatureSet
from ewnn.data.labels import Horizon, Status
from ewnn.data.loading import across_entities
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Rows, Sample, absent_entities, build_sample
from ewnn.explain.drivers import Drivers, drivers_of, leading_drivers, reference_window
from ewnn.models import Fit
from ewnn.tables.periods import Frequency

# Shapley values take time, so of many entities only these get them.
RISKIEST, LARGEST = 300, 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecaster:
    """What a run saves as its model. Fields with a default are absent from older models."""

    name: str  # of the model
    fit: Fit
    threshold: float
    feature_set: FeatureSet
    frequency: Frequency
    horizon: Horizon
    window: int
    reference: Floats  # the median training window
    training: Floats  # lowest, highest and standard deviation x features
    trained_to: int  # the last period with a labelled row
    entity_count: int
    data: Mapping[str, Any]  # the source's name, title, event and settings
    simulated: bool
    optimistic: tuple[str, ...]
    missing: bool = False  # it scores rows that lack some inputs
    recorded_to: int | None = None  # the end of the list of events that it learned from
    # Where features look across entities: entity, first and last period of all in its data.
    peers: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        count = len(self.feature_set.names)
        if (self.reference.shape, self.training.shape) != ((self.window, count), (3, count)):
            raise ValueError("the training summary does not match the features")

    @classmethod
    def of(
        cls,
        sample: Sample,
        fit: Fit,
        *,
        name: str,
        threshold: float,
        source_settings: Mapping[str, Any],
        optimistic: tuple[str, ...],
    ) -> Self:
        """Wrap the fit on all of `sample`, with a summary of the inputs that it learned from."""
        labelled, source = np.flatnonzero(sample.labelled), sample.panel.source
        reference, recorded_to = reference_window(sample, labelled), end_of_record(sample)
        learned = sample.labelled
        if fit.term_structure(reference[None]) is not None:  # hazards need no whole horizon
            learned = learned | (sample.status == Status.UNRESOLVED) & (sample.period < recorded_to)
        return cls(
            name=name,
            fit=fit,
            threshold=threshold,
            # New data need not have the series of these two.
            feature_set=replace(sample.feature_set, indicator=None, near_misses=()),
            frequency=sample.panel.frequency,
            horizon=sample.horizon,
            window=sample.window,
            reference=reference,
            training=_range_and_spread(sample, np.flatnonzero(learned)),
            trained_to=int(sample.period[labelled].max()),
            entity_count=len(sample.panel.entities),
            data={
                "name": source.name,
                "title": source.title,
                "event": source.event,
                "settings": source_settings,
            },
            simulated=source.simulated,
            optimistic=optimistic,
            missing=sample.missing,
            recorded_to=recorded_to,
            peers=reporting_spans(sample.raw)
            if across_entities(sample.feature_set, source_settings)
            else None,
        )

    @property
    def event(self) -> str:
        """What it warns of, such as "failure"."""
        return str(self.data.get("event") or "event")

    @property
    def informed_to(self) -> int:
        """The last period whose events it knows. Its figures for earlier periods are hindsight."""
        reach = self.trained_to + self.horizon.last
        return reach if self.recorded_to is None else min(reach, self.recorded_to)

    @property
    def lags(self) -> int:
        """How many of a window's periods the fit may look at."""
        inputs = getattr(self.fit, "inputs", None)
        return self.window if inputs is None else int(inputs.lags)

    def sample(self, raw: Panel, start: Any = None, end: Any = None) -> Sample:
        """The rows of `raw` from `start` to `end`, by the model's own formulas."""
        keys: Any = {"horizon": self.horizon, "window": self.window, "missing": self.missing}
        return build_sample(raw, self.feature_set, start=start, end=end, **keys)


def end_of_record(sample: Sample) -> int:
    """The last period in which an event would have been recorded; before the data if none."""
    panel = sample.panel
    return int(panel.periods[panel.recorded.any(axis=0)].max(initial=panel.first - 1))


def reporting_spans(raw: Panel) -> pd.DataFrame:
    """Each entity with the first and the last period for which it has figures."""
    entity, column = np.nonzero(raw.reporting())
    spans = pd.Series(column + raw.first).groupby(entity).agg(first="min", last="max")
    return spans.assign(entity=raw.entities[spans.index]).reset_index(drop=True)


def _range_and_spread(sample: Sample, rows: Rows) -> Floats:
    """Lowest, highest and standard deviation x features, over the rows' windows."""
    lines = np.zeros(len(sample.values), dtype=bool)
    for back in range(sample.window):
        lines[sample.position[rows] - back] = True
    summary = np.full((3, sample.values.shape[1]), np.nan)
    for place, column in enumerate(sample.values.T):  # one at a time: a copy of all would be large
        known = column[lines & ~np.isnan(column)]
        if len(known):
            summary[:, place] = known.min(), known.max(), known.std()
    return summary


class Outlook:
    """Entities stand in one order: those in breach of a rule, then the riskiest first.

    A *line* is a place in that order. `rows` has the sample's row behind each line of `latest`.
    """

    def __init__(self, forecaster: Forecaster, sample: Sample) -> None:
        self.forecaster, self.sample = forecaster, sample
        self.features, self.noun = forecaster.feature_set, sample.panel.source.noun
        self.rows, self.latest = _ranking(forecaster, sample)
        self.in_breach = self.latest.get("in_breach", pd.Series(False, self.latest.index))

    @cached_property
    def explained(self) -> Rows:
        """The lines whose drivers are worked out."""
        lines = np.arange(min(len(self.rows), RISKIEST + self.in_breach.sum()))
        if "weight" not in self.latest:
            return lines
        return np.union1d(lines, self.latest["weight"].nlargest(LARGEST).index)

    @cached_property
    def drivers(self) -> Drivers:
        """The tables are indexed by line."""
        fit, reference = self.forecaster.fit, self.forecaster.reference
        windows = self.sample.windows(self.rows[self.explained])
        return drivers_of(fit, windows, reference, self.features.names, index=self.explained)

    @cached_property
    def leading(self) -> pd.DataFrame:
        """As from `leading_drivers`, with each value's `period` and `outside_training`."""
        forecaster, windows = self.forecaster, self.sample.windows(self.rows[self.explained])
        table = leading_drivers(
            forecaster.fit, windows, forecaster.reference, self.drivers, self.features
        )
        lowest, highest, _ = forecaster.training[:, table.pop("place")]
        return table.assign(
            period=_dates(self.sample, self.rows[table["line"]], table["lag"].to_numpy()),
            outside_training=(table["value"] < lowest) | (table["value"] > highest),
        )

    @cached_property
    def term_structure(self) -> pd.DataFrame | None:
        """Each line's probability of an event within 1, 2, ... periods; None without hazards."""
        cumulative = self.forecaster.fit.term_structure(self.sample.windows(self.rows))
        if cumulative is None:
            return None
        ahead = pd.DataFrame({"ahead": range(1, cumulative.shape[1] + 1)})
        keys = self.latest[["entity", "period"]].merge(ahead, how="cross")
        return keys.assign(probability=cumulative.ravel())

    @cached_property
    def unscored(self) -> pd.DataFrame:
        """The entities without a current probability, each with the reason."""
        return absent_entities(self.sample)

    def unusual(self, rows: Rows) -> pd.DataFrame:
        """The rows' inputs that lie over one standard deviation beyond anything in training."""
        (lowest, highest, spread), lags = self.forecaster.training, self.forecaster.lags
        windows = self.sample.windows(rows, lags)
        excess = np.nan_to_num(np.maximum(lowest - windows, windows - highest), nan=-np.inf)
        row, feature = np.nonzero(excess.max(axis=1) > spread)
        step = excess[row, :, feature].argmax(axis=1)
        return self.sample.keys(rows[row]).assign(
            feature=np.array(self.features.names, dtype=object)[feature],
            value=windows[row, step, feature],
            training_lowest=lowest[feature],
            training_highest=highest[feature],
            value_period=_dates(self.sample, rows[row], lags - 1 - step),
        )


def find_rows(sample: Sample, entity: Rows, period: Rows) -> Rows:
    """The sample's row for each entity and period, or -1."""
    index = pd.MultiIndex.from_arrays([sample.entity, sample.period])
    return index.get_indexer(pd.MultiIndex.from_arrays([entity, period]))


def _ranking(forecaster: Forecaster, sample: Sample) -> tuple[Rows, pd.DataFrame]:
    rows, threshold, panel = sample.latest(), forecaster.threshold, sample.panel
    members = forecaster.fit.members_at(sample, rows)
    probability = pd.Series(members.mean(axis=0))
    latest = sample.keys(rows).assign(
        probability=probability,
        lowest_seed=members.min(axis=0),
        highest_seed=members.max(axis=0),
        threshold=threshold,
        signal=probability >= threshold,
        percentile=100 * probability.rank(pct=True),
    )
    if panel.in_breach is not None:
        latest["in_breach"] = sample.at_rows(panel.in_breach)[rows]
    if sample.weight is not None:
        latest["weight"] = sample.weight[rows]
    if panel.countries is not None:
        latest["country"] = panel.countries[sample.entity[rows]]
    if len(members) > 1:
        votes = (members >= threshold).sum(axis=0)
        minority = latest["signal"] & (2 * votes < len(members))
        latest = latest.assign(networks=len(members), networks_signalling=votes, minority=minority)
    if forecaster.missing:
        latest["missing"] = _lacking_inputs(sample, rows, forecaster.lags)
    by = [name for name in ("in_breach", "probability") if name in latest]
    latest = latest.sort_values(by, ascending=False, kind="stable")
    return rows[latest.index], latest.reset_index(drop=True)


def _dates(sample: Sample, rows: Rows, back: Rows | int) -> NDArray[np.object_]:
    """The period that a value describes, `back` places from the end of each row's window.

    A row holds the figures that were published by then, which are `data.lag` periods older.
    """
    return sample.panel.frequency.labels(sample.period[rows] - back - sample.feature_set.lag)


def _lacking_inputs(sample: Sample, rows: Rows, lags: int) -> list[str]:
    """For each row, the features that it lacks in its newest `lags` periods, as one text.

    A feature that is there in the newest period is named with the last period that lacks it.
    """
    gaps = np.isnan(sample.windows(rows, lags))[:, ::-1]
    lines, places = np.nonzero(gaps.any(axis=1))
    backs = gaps[lines, :, places].argmax(axis=1)
    dates, names = _dates(sample, rows[lines], backs), sample.feature_set.names
    lacking: list[list[str]] = [[] for _ in rows]
    for line, place, back, date in zip(lines, places, backs, dates, strict=True):
        lacking[line].append(f"{names[place]} in {date}" if back else names[place])
    return [", ".join(features) for features in lacking]
