"""What a fit says of each entity's newest row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Rows, Sample
from ewnn.explain.drivers import Drivers
from ewnn.models import Fit


@dataclass(frozen=True, eq=False)
class Outlook:
    """Entities stand riskiest first. `drivers` and `leading` cover the first lines of `latest`."""

    rows: Rows  # the sample's row behind each line of `latest`
    latest: pd.DataFrame
    in_event: NDArray[np.bool_]  # by line: its event has begun, so a warning comes too late
    drivers: Drivers
    leading: pd.DataFrame  # as from `leading_drivers`, with period and outside_training
    term_structure: pd.DataFrame | None  # entity, period, ahead, probability; needs hazards
    unscored: pd.DataFrame  # entity, reason
    unusual: pd.DataFrame  # inputs far outside the training range


def ranking(fit: Fit, threshold: float, sample: Sample) -> tuple[Rows, pd.DataFrame]:
    """The latest rows and their probabilities: those in breach of a rule, then the riskiest."""
    rows = sample.latest()
    members = fit.members_at(sample, rows)
    breaches = sample.panel.in_breach
    in_breach = np.zeros(len(rows), bool) if breaches is None else sample.at_rows(breaches)[rows]
    order = np.lexsort((-members.mean(axis=0), ~in_breach))
    rows, members = rows[order], members[:, order]
    probability = pd.Series(members.mean(axis=0))
    signal, votes = probability >= threshold, (members >= threshold).sum(axis=0)
    latest = sample.keys(rows).assign(
        probability=probability,
        lowest_seed=members.min(axis=0),
        highest_seed=members.max(axis=0),
        threshold=threshold,
        signal=signal,
        percentile=100 * probability.rank(pct=True),
    )
    if breaches is not None:
        latest["in_breach"] = in_breach[order]
    if sample.panel.weight is not None:
        latest["weight"] = np.nan_to_num(sample.at_rows(sample.panel.weight)[rows])
    if sample.panel.countries is not None:
        latest["country"] = sample.panel.countries[sample.entity[rows]]
    if len(members) > 1:
        latest["networks"] = len(members)
        latest["networks_signalling"] = votes
        latest["minority"] = signal & (2 * votes < len(members))
    return rows, latest


def value_dates(sample: Sample, rows: Rows, back: Rows | int) -> NDArray[np.object_]:
    """The period that a value describes, `back` places from the end of each row's window.

    A row holds the figures that were published by then, which are `data.lag` periods older.
    """
    return sample.panel.frequency.labels(sample.period[rows] - back - sample.feature_set.lag)


def lacking_inputs(sample: Sample, rows: Rows, lags: int) -> list[str]:
    """For each row, the features that it lacks in its newest `lags` periods, as one text.

    A feature that is there in the newest period is named with the last period that lacks it.
    """
    gaps = np.isnan(sample.windows(rows, lags))[:, ::-1]
    lines, places = np.nonzero(gaps.any(axis=1))
    backs = gaps[lines, :, places].argmax(axis=1)
    dates, names = value_dates(sample, rows[lines], backs), sample.feature_set.names
    lacking: list[list[str]] = [[] for _ in rows]
    for line, place, back, date in zip(lines, places, backs, dates, strict=True):
        lacking[line].append(f"{names[place]} in {date}" if back else names[place])
    return [", ".join(features) for features in lacking]


def term_structure(fit: Fit, sample: Sample, rows: Rows) -> pd.DataFrame | None:
    """Each row's probability of an event within 1, 2, ... periods; None without hazards."""
    cumulative = fit.term_structure(sample.windows(rows))
    if cumulative is None:
        return None
    steps = cumulative.shape[1]
    keys = sample.keys(np.repeat(rows, steps))[["entity", "period"]]
    ahead = np.tile(np.arange(1, steps + 1), len(rows))
    return keys.assign(ahead=ahead, probability=cumulative.ravel())
