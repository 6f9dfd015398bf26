"""Each entity by itself: what its probability is made of, how it changed, and its history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation import Predictions
from ewnn.explain.drivers import effects_by_feature
from ewnn.models import Fit
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook

# Shapley values take time, so of many entities only these get them.
RISKIEST, LARGEST = 300, 200


@dataclass(frozen=True, eq=False)
class Changes:
    """A line for each row. Figures of the past are missing where there is no earlier row."""

    before: Floats  # the probability then, by the same fit
    values: Floats  # rows x features, like the next two
    values_before: Floats
    effects: Floats  # they add up to the change in probability; missing unless asked for

    @property
    def from_gaps(self) -> Floats:
        """The part of each change that comes from inputs with a value in only one period."""
        return (self.effects * (np.isnan(self.values) != np.isnan(self.values_before))).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Arrays have a line for each line of the outlook, and a column for each feature."""

    explained: Rows  # the lines with contributions, and with effects in `changes`
    changes: Changes  # since the period before
    contributions: Floats  # they add up to the probability less that of the median row
    places: Floats  # the share of the other entities with a lower value; a tie counts half
    lacking: NDArray[np.bool_]  # in any period that the fit looks at


def changes_over(periods: int, fit: Fit, sample: Sample, rows: Rows, explained: Rows) -> Changes:
    """Set `rows` against the same entities' rows so many periods earlier.

    `explained` picks the lines whose change is split among the features.
    """
    index = pd.MultiIndex.from_arrays([sample.entity, sample.period])
    wanted = pd.MultiIndex.from_arrays([sample.entity[rows], sample.period[rows] - periods])
    earlier = index.get_indexer(wanted)
    known, windows, windows_before = earlier >= 0, sample.windows(rows), sample.windows(earlier)
    before, effects = np.full(len(rows), np.nan), np.full(windows[:, -1].shape, np.nan)
    if known.any():
        before[known] = fit.predict(windows_before[known])
    if len(lines := explained[known[explained]]):
        effects[lines] = effects_by_feature(fit, windows[lines], windows_before[lines])
    values_before = np.where(known[:, None], windows_before[:, -1], np.nan)
    return Changes(before, windows[:, -1], values_before, effects)


def profiles_of(forecaster: Forecaster, sample: Sample, outlook: Outlook) -> Profiles:
    """What the cards show: something for every entity, and all for the riskiest and largest."""
    rows, latest, fit = outlook.rows, outlook.latest, forecaster.fit
    explained = np.arange(min(len(rows), RISKIEST + np.sum(latest.get("in_breach", 0))))
    if "weight" in latest:
        explained = np.union1d(explained, latest["weight"].nlargest(LARGEST).index)
    changes = changes_over(1, fit, sample, rows, explained)
    known = outlook.drivers.by_feature.iloc[:, 2:].to_numpy()
    contributions = np.full(changes.values.shape, np.nan)
    contributions[: len(known)] = known
    if len(rest := explained[explained >= len(known)]):
        windows = sample.windows(rows[rest])
        contributions[rest] = effects_by_feature(fit, windows, forecaster.reference)
    values = pd.DataFrame(changes.values)
    places = ((values.rank() - 1) / (values.count() - 1)).to_numpy()
    lacking = np.isnan(sample.windows(rows, forecaster.lags)).any(axis=1)
    return Profiles(explained, changes, contributions, places, lacking)


def final_history(forecaster: Forecaster, sample: Sample, newest: Rows, since: int) -> Predictions:
    """The final fit's probabilities from `since` on, for the entities of the `newest` rows."""
    own = np.isin(sample.entity, sample.entity[newest]) & (sample.period >= since)
    rows = np.flatnonzero(own)
    return as_history(sample, rows, forecaster.fit.predict_rows(sample, rows), forecaster.threshold)


def as_history(sample: Sample, rows: Rows, probability: ArrayLike, threshold: float) -> Predictions:
    """The probabilities of one fit, in the form that a backtest gives those of its folds."""
    panel, signal = sample.panel, np.asarray(probability) >= threshold
    table = sample.keys(rows).assign(
        period=sample.period[rows], probability=probability, threshold=threshold, signal=signal
    )
    events = panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy()])
    return Predictions(table, panel.frequency, events, (0, 0), {})
