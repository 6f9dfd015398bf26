"""What a final fit says of each entity's newest row: the watch list, and its drivers."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Floats, Rows, Sample, absent_entities
from ewnn.explain.drivers import (
    Drivers,
    drivers_of,
    effects_by_feature,
    leading_drivers,
    rough_effects,
)
from ewnn.runs.forecaster import Forecaster

# Shapley values take time, so entities far below the threshold get fewer sampled orders.
HEAD = 100  # lines that are explained closely whatever their probability
_FAR_BELOW = 0.5  # of the threshold


class Outlook:
    """The open entities stand in one order: those in breach of a rule, then the riskiest first.

    A *line* is a place in that order. `rows` has the sample's row behind each line of `latest`.
    """

    def __init__(self, forecaster: Forecaster, sample: Sample) -> None:
        self.forecaster, self.sample = forecaster, sample
        self.features, self.noun = forecaster.feature_set, sample.panel.source.noun
        self.rows, self.latest = self._ranking()
        self.in_breach = self.latest.get("in_breach", pd.Series(False, self.latest.index))

    def _ranking(self) -> tuple[Rows, pd.DataFrame]:
        forecaster, sample, rows = self.forecaster, self.sample, self.sample.latest()
        members = forecaster.fit.members_at(sample, rows) if len(rows) else np.empty((1, 0))
        threshold = forecaster.threshold
        probability = pd.Series(members.mean(axis=0))
        latest = sample.keys(rows).assign(
            probability=probability,
            lowest_seed=members.min(axis=0),
            highest_seed=members.max(axis=0),
            threshold=threshold,
            signal=probability >= threshold,
            percentile=100 * probability.rank(pct=True),
        )
        latest = latest.join(self.particulars(rows))
        if len(members) > 1:
            votes = (members >= threshold).sum(axis=0)
            minority = latest["signal"] & (2 * votes < len(members))
            latest = latest.assign(
                networks=len(members), networks_signalling=votes, minority=minority
            )
        before = self.predicted(self.earlier(rows))
        signal, signalled = latest["signal"], before >= threshold
        statuses = {"in_breach": latest.get("in_breach", False), "stays": signal & signalled}
        statuses |= {"new": signal, "left": signalled}
        latest["status"] = np.select([*statuses.values()], [*statuses], "quiet")
        latest["previous_probability"] = before
        if "weight" in latest:
            latest["at_stake"] = probability * latest["weight"]
            latest["rank_at_stake"] = latest["at_stake"].rank(method="min", ascending=False)
            latest = latest.astype({"rank_at_stake": np.int64})
        by = [name for name in ("in_breach", "probability") if name in latest]
        latest = latest.sort_values(by, ascending=False, kind="stable")
        return rows[latest.index], latest.reset_index(drop=True)

    def particulars(self, rows: Rows) -> pd.DataFrame:
        """What the list says of each of these rows whatever is forecast."""
        sample, panel, table = self.sample, self.sample.panel, pd.DataFrame(index=range(len(rows)))
        if panel.in_breach is not None:
            table["in_breach"] = sample.at_rows(panel.in_breach)[rows]
        if sample.weight is not None:
            table["weight"] = sample.weight[rows]
        if panel.countries is not None:
            table["country"] = panel.countries[sample.entity[rows]]
        if self.forecaster.missing:
            table["missing"] = _lacking_inputs(sample, rows, self.forecaster.lags)
            cells = sample.entity[rows], sample.period[rows]
            table["carried"] = self.features.carried_in(sample.raw, *cells)
        return table

    def earlier(self, rows: Rows, periods: int = 1) -> Rows:
        """The same entities' rows so many periods before, or -1."""
        sample = self.sample
        return find_rows(sample, sample.entity[rows], sample.period[rows] - periods)

    def predicted(self, rows: Rows) -> Floats:
        """The fit's figure for each row; missing for -1."""
        figures = np.full(len(rows), np.nan)
        figures[rows >= 0] = self.forecaster.fit.predict_rows(self.sample, rows[rows >= 0])
        return figures

    @cached_property
    def explained(self) -> Rows:
        """The lines that have effects by feature: all."""
        return np.arange(len(self.rows))

    @cached_property
    def listed(self) -> Rows:
        """The lines that are explained closely: the head, and all that signal or come near it."""
        near = self.explained < HEAD + self.in_breach.sum()
        if "threshold" in self.latest:
            highest = self.latest[["probability", "previous_probability"]].max(axis=1)
            near |= (highest >= _FAR_BELOW * self.forecaster.threshold).to_numpy()
        return np.flatnonzero(near)

    def effects(self, lines: Rows, earlier: Rows | None = None) -> Floats:
        """lines x features: the gap to the `earlier` rows, or else to the median row, shared out.

        If the fit knows the economy, its part is one more column.
        """
        fit, sample, rows = self.forecaster.fit, self.sample, self.rows[lines]
        windows, futures = sample.windows(rows), fit.futures(sample, rows)
        reference = self.forecaster.reference if earlier is None else sample.windows(earlier)
        before = None if earlier is None else fit.futures(sample, earlier)
        reference, close = np.broadcast_to(reference, windows.shape), np.isin(lines, self.listed)
        effects = np.empty((len(lines), windows.shape[2] + (futures is not None)))
        for part, share_out in ((close, effects_by_feature), (~close, rough_effects)):
            if part.any():
                paths: Any = {"futures": futures and futures[part]}
                paths["reference_futures"] = before and before[part]
                effects[part] = share_out(fit, windows[part], reference[part], **paths)
        return effects

    @cached_property
    def drivers(self) -> Drivers:
        """The tables are indexed by line. That by lag has only the lines that are `listed`."""
        fit, reference, names = self.forecaster.fit, self.forecaster.reference, self.features.names
        rows = self.rows[self.listed]
        windows, futures = self.sample.windows(rows), fit.futures(self.sample, rows)
        close = drivers_of(fit, windows, reference, names, index=self.listed, futures=futures)
        if not len(far := np.setdiff1d(self.explained, self.listed)):
            return close
        rough = pd.DataFrame(self.effects(far), far, close.by_feature.columns[2:])
        rough = rough.assign(
            base=close.by_feature["base"][0], probability=self.predicted(self.rows[far])
        )
        return Drivers(pd.concat([close.by_feature, rough]).sort_index(), close.by_lag)

    @cached_property
    def leading(self) -> pd.DataFrame:
        """As from `leading_drivers` for the `listed` lines, with `period`, `outside_training`."""
        forecaster, windows = self.forecaster, self.sample.windows(self.rows[self.listed])
        drivers = Drivers(self.drivers.by_feature.loc[self.listed], self.drivers.by_lag)
        table = leading_drivers(
            forecaster.fit, windows, forecaster.reference, drivers, self.features
        )
        lowest, highest, _ = forecaster.training[:, table.pop("place")]
        return table.assign(
            period=_dates(self.sample, self.rows[table["line"]], table["lag"].to_numpy()),
            outside_training=(table["value"] < lowest) | (table["value"] > highest),
        )

    @cached_property
    def term_structure(self) -> pd.DataFrame | None:
        """Each line's probability of an event within 1, 2, ... periods; None without hazards."""
        cumulative = self.forecaster.term_structure(self.sample, self.rows)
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
    stride = 10**7
    keys, wanted = sample.entity * stride + sample.period, entity * stride + period
    found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return np.where(keys[found] == wanted, found, -1)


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
