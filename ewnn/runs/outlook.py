"""What a final fit says of each entity's newest row: the watch list, and its drivers."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Rows, Sample, absent_entities
from ewnn.explain.drivers import Drivers, drivers_of, leading_drivers
from ewnn.runs.forecaster import Forecaster

# Shapley values take time, so of many entities only these get them.
RISKIEST, LARGEST = 300, 200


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
