"""What a panel holds and what becomes of it on the way to a sample, before any model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.attrition import Attrition, why_no_events
from ewnn.data.features import FeatureSet
from ewnn.data.giveaways import giveaways
from ewnn.data.labels import Horizon, Status
from ewnn.data.panel import Panel, runs_of
from ewnn.data.sample import (
    Cells,
    Floats,
    Sample,
    build_sample,
    why_no_rows,
)
from ewnn.data.transforms.basic import carried_forward
from ewnn.errors import listing
from ewnn.evaluation.classical import mean_test
from ewnn.evaluation.metrics import Curve
from ewnn.report.result import Result

_GIVEAWAY_AUC = 0.98  # honest indicators seldom come near, except just before a bank fails
_FEW_EVENTS = 5


@dataclass(frozen=True, eq=False, repr=False)
class DescribedData(Attrition, Result):
    """What was read, and what a model could learn from. `describe` gives it.

    Attributes
    ----------
    entities, events, features : DataFrame
        A line for each entity, each event and each feature.
    events_by_year : DataFrame
        The events that start in each year, and the breaches of `data.event_when` and of each of
        `data.near_misses`.
    steps : DataFrame
        The rows and events that each rule removed, and those left.
    """

    panel: Panel  # of the features, as they were known in each period
    feature_set: FeatureSet
    horizon: Horizon
    window: int
    entities: pd.DataFrame
    events: pd.DataFrame
    events_by_year: pd.DataFrame
    features: pd.DataFrame
    warnings: list[str]

    command = "describe"
    shown = ("steps",)


def describe(raw: Panel, feature_set: FeatureSet, **settings: Any) -> DescribedData:
    """Takes the arguments of `build_sample`, and still answers where that finds no window."""
    sample = build_sample(raw, feature_set, allow_empty=True, **settings)
    found, frequency = Attrition.of(sample), raw.frequency
    series = {name: sample.panel.series[name] for name in feature_set.names}
    panel, scored = replace(sample.panel, series=series, events=raw.events), found.scored
    events = panel.keys(raw.events["entity"].to_numpy()).assign(
        start=frequency.labels(raw.events["start"]),
        end=frequency.labels(raw.events["end"]),
        pre_event_rows=found.pre_event_rows,
        lost_to=found.lost_to,
    )
    label, entity = found.status[scored].astype(float), np.nonzero(scored)[0]
    features = pd.DataFrame(
        _statistics(name, feature_set, grid, found.read, grid[scored], label)
        | mean_test(grid[scored], label, entity)
        for name, grid in series.items()
    )
    return DescribedData(
        **vars(found),
        panel=panel,
        feature_set=feature_set,
        horizon=sample.horizon,
        window=sample.window,
        entities=_entities(panel, found),
        events=events,
        events_by_year=_events_by_year(sample),
        features=features,
        warnings=[
            *panel.source.warnings,
            *_about_events(sample, events),
            *_about_features(sample, features, scored),
            *(f"Not in use, but unreadable: {why}" for why in raw.unreadable.values()),
        ],
    )


def _events_by_year(sample: Sample) -> pd.DataFrame:
    raw, features, frequency = sample.raw, sample.feature_set, int(sample.raw.frequency)
    starts = {"events": raw.events["start"]}
    for rule in filter(None, [features.event_when, *features.near_misses]):
        in_breach = carried_forward(features.breaches(raw, rule, "The rule")) == 1
        starts[rule] = runs_of(in_breach, raw.first)["start"]
    years = pd.Index(np.unique(sample.panel.periods // frequency), name="year")
    counts = {name: (own // frequency).value_counts() for name, own in starts.items()}
    return pd.DataFrame(counts, index=years).fillna(0).astype(int).reset_index()


def _entities(panel: Panel, found: Attrition) -> pd.DataFrame:
    read, scored = found.read, found.scored
    first = read.argmax(axis=1)
    last = read.shape[1] - 1 - read[:, ::-1].argmax(axis=1)
    present = read.any(axis=1)
    return panel.keys(slice(None)).assign(
        first=np.where(present, panel.frequency.labels(panel.first + first), ""),
        last=np.where(present, panel.frequency.labels(panel.first + last), ""),
        rows=read.sum(axis=1),
        gaps=(last - first + 1 - read.sum(axis=1)) * present,
        windows=found.windows.sum(axis=1),
        scored=scored.sum(axis=1),
        pre_event=(scored & (found.status == Status.PRE_EVENT)).sum(axis=1),
        events=np.bincount(panel.events["entity"], minlength=len(panel.entities)),
    )


def _statistics(
    name: str, feature_set: FeatureSet, grid: Floats, read: Cells, scored: Floats, label: Floats
) -> dict[str, Any]:
    values, feature = pd.Series(grid[read]).dropna(), feature_set[name]
    scored, label = scored[~np.isnan(scored)], label[~np.isnan(scored)]
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "feature": name,
            "label": feature.label,
            "unit": feature.unit,
            "values": len(values),
            "missing": 1 - len(values) / max(read.sum(), 1),
            **values.agg(["mean", "std", "min", "median", "max"]),
            "pre_event_mean": pd.Series(scored[label == 1]).mean(),
            "tranquil_mean": pd.Series(scored[label == 0]).mean(),
            "auc": Curve.of(label, scored).auc if 0 < label.sum() < len(label) else np.nan,
        }


def _about_events(sample: Sample, events: pd.DataFrame) -> Iterator[str]:
    usable = int((events["lost_to"] == "").sum())
    if not len(sample):
        yield why_no_rows(sample)
    elif len(events) and not usable:
        yield why_no_events(sample)
    if sample.panel.recorded.any() and usable < _FEW_EVENTS:
        yield f"Events with a row that warns of them: {usable}, too few to judge a model by."


def _about_features(sample: Sample, features: pd.DataFrame, scored: Cells) -> Iterator[str]:
    panel, table = sample.panel, features.set_index("feature")
    if len(empty := table.index[table["values"] == 0]):
        yield f"No values at all: {listing(empty)}."
    constant = table.index[table["min"] == table["max"]].tolist()
    if scored.sum() > 1:
        series = panel.series.items()
        constant = [name for name, grid in series if pd.Series(grid[scored]).nunique() == 1]
    if constant:
        yield f"Constant, so of no use to a model: {listing(constant)}."
    if infinite := [f"{name} ({count:,})" for name, count in panel.infinite.items()]:
        yield f"Infinite values, which are taken as missing: {listing(infinite)}."
    telling, many = giveaways(sample), (sample.label == 1).sum() >= _FEW_EVENTS
    for name, auc in table["auc"].items():
        if name in telling or (many and max(auc, 1 - auc) >= _GIVEAWAY_AUC):
            yield (
                f"{name} all but gives the label away. If it was made from the events' dates or "
                "from later data, leave it out of data.features."
            )
